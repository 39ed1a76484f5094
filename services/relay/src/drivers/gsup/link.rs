//! One link to the HLR, which connects again for as long as the node runs.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use gsup::{Body, Domain};
use runtime::Node;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep};

use super::dialogues::Ask;
use super::session::{Context, Session};
use super::wire::Wire;
use crate::HlrConfig;
use crate::drivers::LinkState;
use crate::failure::Failure;
use crate::limits::Permit;
use crate::metrics::Metrics;
use crate::vlr::Vlr;

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

pub struct Link {
    /// Bounded by the permits that its items hold.
    asks: mpsc::UnboundedSender<Ask>,
    state: watch::Receiver<State>,
}

/// With why the link is down.
type State = (LinkState, String);

impl Link {
    pub fn start(config: &HlrConfig, domain: Domain, vlr: Arc<Vlr>, node: &Node) -> Self {
        let ((ask, asks), (state, watched)) =
            (mpsc::unbounded_channel(), watch::channel((LinkState::Starting, String::new())));
        let (tap, metrics) = (node.tap().clone(), Metrics::new(config.label(), node));
        let context = Context { config: config.clone(), domain, vlr, tap, metrics };
        node.spawn(keep_up(context, asks, state));
        Self { asks: ask, state: watched }
    }

    pub fn state(&self) -> LinkState {
        self.state.borrow().0
    }

    pub fn why_down(&self) -> String {
        self.state.borrow().1.clone()
    }

    /// Sends a request about the permit's IMSI, and gives the HLR's result.
    pub async fn ask(&self, permit: Permit, request: Body) -> Result<Body, Failure> {
        let (reply, answer) = oneshot::channel();
        self.asks.send(Ask { permit, request, reply }).map_err(|_| Failure::LinkDown)?;
        answer.await.unwrap_or(Err(Failure::LinkDown))
    }
}

async fn keep_up(context: Context, mut asks: mpsc::UnboundedReceiver<Ask>, state: watch::Sender<State>) {
    let Context { config, metrics, .. } = &context;
    let count = |up| {
        metrics.link(metrics.hlr(), up);
        metrics.reachable(up);
    };
    let mut retry = FIRST_RETRY;
    let mut connection = Wire::connect(config).await;
    loop {
        let error = match connection {
            Ok(wire) => {
                state.send_replace((LinkState::Up, String::new()));
                count(true);
                tracing::info!(hlr = %config.url, name = config.unit_name(), "connected to the HLR");
                let connected = Instant::now();
                let Err(error) = Session::new(&context, wire).run(&mut asks).await;
                // An HLR that hangs up at once is not called again at once.
                if connected.elapsed() > LONGEST_RETRY {
                    retry = FIRST_RETRY;
                }
                error
            }
            Err(error) => error,
        };
        count(false);
        if state.send_replace((LinkState::Down, error.to_string())).0 != LinkState::Down {
            tracing::warn!(
                hlr = %config.url, %error,
                "no link to the HLR; its subscribers get cause 17 until it is back; \
                 check that it runs and that its URL is right"
            );
        }
        let reconnect = async {
            sleep(retry).await;
            Wire::connect(config).await
        };
        connection = tokio::select! {
            connection = reconnect => connection,
            never = fail_all(&mut asks) => match never {},
        };
        retry = (retry * 2).min(LONGEST_RETRY);
    }
}

/// Fails the requests that were on their way when the link went down.
async fn fail_all(asks: &mut mpsc::UnboundedReceiver<Ask>) -> Infallible {
    while asks.recv().await.is_some() {}
    std::future::pending().await
}
