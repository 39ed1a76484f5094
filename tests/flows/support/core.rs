//! A `femtocore up` on free ports.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use identity::Imsi;
use nix::sys::signal::Signal;
use runtime::{Channel, Service, tap};
use serde_json::Value;
use tempfile::TempDir;

use super::{Ladder, Process, Ran, command, eventually, run};

pub struct Core {
    pub process: Process,
    args: Vec<String>,
    variables: Vec<(String, String)>,
    dir: TempDir,
}

impl Core {
    pub async fn start(args: &[&str], variables: &[(&str, &str)]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let args: Vec<_> = args.iter().map(|&arg| arg.into()).collect();
        let variables: Vec<_> = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        Self { process: Process::ready(up(dir.path(), &args, &variables)).await, args, variables, dir }
    }

    /// Ends it with a signal, and starts another on the same data directory.
    pub async fn restart(&mut self, signal: Signal) {
        self.process.end(signal);
        self.process = Process::ready(up(self.dir.path(), &self.args, &self.variables)).await;
    }

    pub fn data_dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn grpc(&self, service: Service) -> SocketAddr {
        self.process.address(service.name(), "gRPC ")
    }

    pub fn channel(&self, service: Service) -> Channel {
        Channel::to(self.grpc(service))
    }

    pub fn radio(&self) -> SocketAddr {
        self.grpc(Service::Femto)
    }

    /// The gateway's two ports.
    pub fn gateway(&self) -> [SocketAddr; 2] {
        ["IKE ", "IKE and ESP "].map(|label| self.process.address("pdg", label))
    }

    /// A client command, whose words are split at spaces.
    pub async fn run(&self, line: &str) -> Ran {
        let mut client = command(&line.split(' ').collect::<Vec<_>>());
        client.arg("--data-dir").arg(self.data_dir());
        run(client).await
    }

    /// What `subscribers show` says, or null.
    pub async fn subscriber(&self, imsi: Imsi) -> Value {
        let shown = self.run(&format!("subscribers show {imsi} --json")).await;
        if shown.stderr.contains("has no record here") { Value::Null } else { shown.json() }
    }

    /// Another femto in a process of its own, and its radio. It is on the air once its cell is admitted.
    pub async fn femto(&self, cell: &str, variables: &[(&str, &str)]) -> (Process, SocketAddr) {
        let [ike, nat_t] = self.gateway().map(|address| address.port().to_string());
        let mut serve = command(&["serve", "femto", "--data-dir"]);
        serve.arg(self.data_dir()).envs(variables.iter().copied()).envs([
            ("FEMTOCORE_FEMTO_CELL_ID", cell),
            ("FEMTOCORE_FEMTO_TUNNEL_IKE_PORT", &ike),
            ("FEMTOCORE_FEMTO_TUNNEL_NAT_T_PORT", &nat_t),
            ("FEMTOCORE_FEMTO_TUNNEL_MAX_RETRY", "200ms"),
            ("FEMTOCORE_GRPC_FEMTO", "127.0.0.1:0"),
            ("FEMTOCORE_TELEMETRY_METRICS", "127.0.0.1:0"),
        ]);
        let process = Process::ready(serve).await;
        let radio = process.address("ready", "gRPC ");
        (process, radio)
    }

    /// Another `hss` on the same database, which calls this `relay`.
    pub async fn hss_replica(&self, relay: SocketAddr) -> (Process, Channel) {
        let mut serve = command(&["serve", "hss", "--data-dir"]);
        serve.arg(self.data_dir()).envs([
            ("FEMTOCORE_HSS_DATABASE_URL", &*self.database_url()),
            ("FEMTOCORE_GRPC_RELAY", &relay.to_string()),
            ("FEMTOCORE_GRPC_HSS", "127.0.0.1:0"),
            ("FEMTOCORE_TELEMETRY_METRICS", "127.0.0.1:0"),
        ]);
        let process = Process::ready(serve).await;
        let channel = Channel::to(process.address("ready", "gRPC "));
        (process, channel)
    }

    pub async fn wait_on_air(radio: SocketAddr, on_air: bool) {
        let mut client = api::femto::radio_client::RadioClient::new(Channel::to(radio));
        eventually(async || client.get_broadcast(api::femto::GetBroadcastRequest {}).await.is_ok(), on_air)
            .await;
    }

    pub async fn recorded(&self, imsi: Option<Imsi>) -> Vec<tap::Message> {
        let mut messages = Vec::new();
        for &service in Service::ALL {
            messages.extend(tap::fetch(self.channel(service), imsi).await.unwrap());
        }
        messages.sort_by_key(|message| message.time);
        messages
    }

    pub async fn ladder(&self, imsi: Imsi) -> Ladder {
        let line = |message: &tap::Message| format!("{} -> {}: {}", message.from, message.to, message.name);
        Ladder(self.recorded(Some(imsi)).await.iter().map(line).collect())
    }

    /// The contacts that the P-CSCF and the S-CSCF hold.
    pub async fn contacts(&self) -> (Vec<String>, Vec<String>) {
        let mut pcscf = api::pcscf::pcscf_client::PcscfClient::new(self.channel(Service::Pcscf));
        let mut scscf = api::scscf::scscf_client::ScscfClient::new(self.channel(Service::Scscf));
        let edge = pcscf.list_registrations(api::pcscf::ListRegistrationsRequest::default()).await.unwrap();
        let serving =
            scscf.list_registrations(api::scscf::ListRegistrationsRequest::default()).await.unwrap();
        (
            edge.into_inner().registrations.into_iter().map(|held| held.contact).collect(),
            serving.into_inner().registrations.into_iter().map(|held| held.contact).collect(),
        )
    }

    pub async fn metrics(&self) -> String {
        self.process.metrics().await
    }

    pub fn database_url(&self) -> String {
        format!("postgres://femtocore@localhost/postgres?host={}", self.data_dir().join("postgres").display())
    }

    /// Every row of a table, as text.
    pub async fn rows(&self, table: &str) -> Vec<String> {
        use sqlx::Connection;
        let mut connection = sqlx::PgConnection::connect(&self.database_url()).await.unwrap();
        let query = sqlx::AssertSqlSafe(format!("SELECT t::text FROM {table} t"));
        sqlx::query_scalar(query).fetch_all(&mut connection).await.unwrap()
    }

    pub async fn execute(&self, sql: &'static str) {
        use sqlx::Connection;
        let mut connection = sqlx::PgConnection::connect(&self.database_url()).await.unwrap();
        sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
    }

    pub async fn assert_nothing_stored(&self) {
        for table in ["vlr_records", "grants", "bindings"] {
            assert_eq!(self.rows(table).await, [""; 0], "in {table}");
        }
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.data_dir().join(name);
        std::fs::write(&path, contents).unwrap();
        path
    }
}

fn up(dir: &Path, args: &[String], variables: &[(String, String)]) -> Command {
    let mut up = command(&["up", "--free-ports", "--data-dir"]);
    up.arg(dir).args(args).envs(variables.iter().cloned());
    up
}
