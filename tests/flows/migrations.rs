//! The schema, when several `hss` start at once or meet that of another release.

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use sqlx::{Connection, PgConnection};

use crate::support::*;

fn hss(database_url: &str) -> std::process::Command {
    let mut serve = command(&["serve", "hss", "--database-url", database_url]);
    serve.envs([("FEMTOCORE_GRPC_HSS", "127.0.0.1:0"), ("FEMTOCORE_TELEMETRY_METRICS", "127.0.0.1:0")]);
    // Nothing here calls relay, and no other test's may be found on the standard port.
    serve.env("FEMTOCORE_GRPC_RELAY", "127.0.0.1:1");
    serve
}

#[tokio::test]
async fn replicas_that_start_together_migrate_once_and_an_older_one_runs_on_a_newer_schema() {
    let lender = Core::start(&[], &[]).await;
    lender.execute("CREATE DATABASE empty").await;
    let url = lender.database_url().replace("/postgres?", "/empty?");
    drop(join_all((0..4).map(|_| Process::ready(hss(&url)))).await);

    let mut database = PgConnection::connect(&url).await.unwrap();
    let applied: Vec<i64> =
        sqlx::query_scalar("SELECT version FROM _sqlx_migrations").fetch_all(&mut database).await.unwrap();
    assert_eq!(applied.len(), repository().join("migrations").read_dir().unwrap().count());

    let later = "INSERT INTO _sqlx_migrations VALUES (9999, 'of the next release', now(), true, '', 0)";
    sqlx::raw_sql(later).execute(&mut database).await.unwrap();
    Process::ready(hss(&url)).await;
}

#[tokio::test]
async fn hss_waits_for_a_postgres_that_is_not_there_yet_and_can_be_stopped_meanwhile() {
    let mut lender = Core::start(&[], &[]).await;
    lender.process.end(Signal::SIGTERM);
    let [mut patient, mut stopped] = [(); 2].map(|()| {
        let mut serve = hss(&lender.database_url());
        serve.env("FEMTOCORE_HSS_DATABASE_WAIT", "10m");
        Process::spawn(serve)
    });
    eventually(
        async || [&patient, &stopped].map(|it| it.output().contains("waiting for Postgres")),
        [true; 2],
    )
    .await;
    assert!(stopped.end(Signal::SIGTERM).success());
    lender.restart(Signal::SIGTERM).await;
    patient.wait_for("ready").await;
}
