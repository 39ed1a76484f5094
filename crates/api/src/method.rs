//! What each RPC says of itself in its options.

pub struct Method {
    /// Such as `/femtocore.relay.v1.Relay/Purge`.
    pub path: &'static str,
    /// The roles that may call it.
    pub callers: &'static [&'static str],
    /// It may be sent again when nobody knows whether it was carried out.
    pub is_idempotent: bool,
    pub streams_requests: bool,
}

/// In the order of their paths.
pub const METHODS: &[Method] = include!(concat!(env!("OUT_DIR"), "/methods.rs"));

impl Method {
    pub fn at(path: &str) -> Option<&'static Self> {
        METHODS.binary_search_by_key(&path, |method| method.path).ok().map(|index| &METHODS[index])
    }
}
