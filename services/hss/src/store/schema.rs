//! The first connection, and the migrations.

use std::time::Duration;

use runtime::Error;
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, PgConnection};
use tokio::time::{Instant, sleep, timeout};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(6);
const RETRY: Duration = Duration::from_millis(500);
/// "The database system is starting up".
const CANNOT_CONNECT_NOW: &str = "57P03";

/// Brings the schema up to date. Replicas may do so at once: one migrates under a lock, in a transaction, and
/// the others wait and find nothing left to do.
pub async fn migrate(options: &PgConnectOptions, wait: Duration) -> Result<(), Error> {
    let place = options.get_socket().map_or_else(
        || format!("{}:{}", options.get_host(), options.get_port()),
        |socket| socket.display().to_string(),
    );
    let failed = |why: String| Error::Other(format!("Postgres at {place}: {why}"));
    let mut connection = connect(options, wait, &place).await.map_err(|error| failed(error.to_string()))?;
    let mut migrator = sqlx::migrate!("../../migrations");
    // In an upgrade or after a rollback, a replica meets the schema of the next release.
    migrator.set_ignore_missing(true);
    migrator.run(&mut connection).await.map_err(|error| failed(error.to_string()))?;
    connection.close().await.map_err(|error| failed(error.to_string()))
}

/// Not through the pool, which would report a time-out and hide its cause.
async fn connect(options: &PgConnectOptions, wait: Duration, place: &str) -> sqlx::Result<PgConnection> {
    let (started, mut has_said) = (Instant::now(), false);
    loop {
        let silence = |_| Err(std::io::Error::other("no answer").into());
        match timeout(CONNECT_TIMEOUT, options.connect()).await.unwrap_or_else(silence) {
            Err(error) if will_pass(&error) && started.elapsed() < wait => {
                if !std::mem::replace(&mut has_said, true) {
                    tracing::warn!(%error, "waiting for Postgres at {place}");
                }
                sleep(RETRY).await;
            }
            outcome => return outcome,
        }
    }
}

/// A wrong password does not.
fn will_pass(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Database(refusal) => refusal.code().is_some_and(|code| code == CANNOT_CONNECT_NOW),
        other => matches!(other, sqlx::Error::Io(_)),
    }
}
