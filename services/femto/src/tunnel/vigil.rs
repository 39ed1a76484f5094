//! Notices a gateway that has fallen silent while a handset waits for it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::Notify;

/// Longer than the first retransmission of IKE or SIP, so that one lost packet starts nothing.
const SILENCE: Duration = Duration::from_millis(750);

#[derive(Default)]
pub struct Vigil {
    /// Authentic packets from the gateway.
    heard: AtomicU64,
    /// Signs that the gateway has lost the tunnel. Each leads to a liveness check, and to nothing else.
    pub(super) doubts: Notify,
}

impl Vigil {
    pub(super) fn note_heard(&self) {
        self.heard.fetch_add(1, Ordering::Relaxed);
    }

    /// Waits for something that needs the gateway. One that is merely busy is heard meanwhile, and not doubted.
    pub async fn during<T>(&self, waiting: impl Future<Output = T>) -> T {
        let mut waiting = std::pin::pin!(waiting);
        loop {
            let before = self.heard.load(Ordering::Relaxed);
            match tokio::time::timeout(SILENCE, &mut waiting).await {
                Ok(done) => return done,
                Err(_) if self.heard.load(Ordering::Relaxed) == before => self.doubts.notify_one(),
                Err(_) => {}
            }
        }
    }
}
