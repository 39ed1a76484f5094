//! Leases, by the database's clock.

use std::time::Duration;

use super::{Result, Store};

impl Store {
    /// False if another holds it.
    pub async fn hold_lease(&self, name: &str, holder: &str, lifetime: Duration) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO leases AS old (name, holder, expires_at) VALUES ($1, $2, now() + make_interval(secs => $3))
             ON CONFLICT (name) DO UPDATE SET holder = $2, expires_at = greatest(old.expires_at, excluded.expires_at)
             WHERE old.holder = $2 OR old.expires_at < now()",
            name,
            holder,
            lifetime.as_secs_f64(),
        );
        Ok(query.execute(&self.for_leases).await?.rows_affected() == 1)
    }

    pub async fn release_lease(&self, name: &str, holder: &str) -> Result<()> {
        let query = sqlx::query!("DELETE FROM leases WHERE name = $1 AND holder = $2", name, holder);
        query.execute(&self.for_leases).await?;
        Ok(())
    }
}
