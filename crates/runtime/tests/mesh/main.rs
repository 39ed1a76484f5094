//! Calls to replicas, against stand-ins that count what reaches them.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a panic is how a test fails")]

mod balancing;
mod health;
mod replica;
mod roles;
