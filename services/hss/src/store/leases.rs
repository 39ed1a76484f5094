//! Leases, by the database's clock.

use std::time::Duration;

use sqlx::postgres::{PgArguments, PgConnectOptions};
use sqlx::query::Query;
use sqlx::{ConnectOptions, PgConnection, Postgres};
use tokio::sync::Mutex;

use super::Result;

/// It has a connection of its own, so that an overload does not cost `relay` its links.
pub struct Leases {
    options: PgConnectOptions,
    connection: Mutex<Option<PgConnection>>,
}

impl Leases {
    pub(super) fn new(options: PgConnectOptions) -> Self {
        Self { options, connection: Mutex::default() }
    }

    /// False if another holds it.
    pub async fn hold(&self, name: &str, holder: &str, lifetime: Duration) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO leases AS old (name, holder, expires_at) VALUES ($1, $2, now() + make_interval(secs => $3))
             ON CONFLICT (name) DO UPDATE SET holder = $2, expires_at = greatest(old.expires_at, excluded.expires_at)
             WHERE old.holder = $2 OR old.expires_at < now()",
            name,
            holder,
            lifetime.as_secs_f64(),
        );
        Ok(self.rows_changed_by(query).await? == 1)
    }

    pub async fn release(&self, name: &str, holder: &str) -> Result<()> {
        let query = sqlx::query!("DELETE FROM leases WHERE name = $1 AND holder = $2", name, holder);
        self.rows_changed_by(query).await.map(drop)
    }

    /// A query that fails or is given up takes the connection with it. A pool would wait on one that has gone silent.
    async fn rows_changed_by(&self, query: Query<'_, Postgres, PgArguments>) -> Result<u64> {
        let mut kept = self.connection.lock().await;
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => self.options.connect().await?,
        };
        let changed = query.execute(&mut connection).await?.rows_affected();
        *kept = Some(connection);
        Ok(changed)
    }
}
