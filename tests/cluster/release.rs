//! One release of the chart, and the tools that reach it.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// What the names of the release `core` begin with.
pub const NAME: &str = "core-femtocore";

pub struct Release {
    namespace: String,
    dir: TempDir,
    /// Each upgrade adds a file to those before it.
    values: Vec<String>,
}

impl Release {
    pub async fn new() -> Self {
        assert!(
            std::env::var_os("KUBECONFIG").is_some(),
            "KUBECONFIG must name the cluster; run `make test-cluster`"
        );
        let (dir, namespace) =
            (tempfile::tempdir().unwrap(), format!("femtocore-test-{}", std::process::id()));
        let mut create = Command::new("kubectl");
        create.args(["create", "namespace", &namespace]);
        run(create).await.succeeded();

        let mut release = Self { namespace, dir, values: Vec::new() };
        release
            .kubectl(&format!(
                "label namespace {} pod-security.kubernetes.io/enforce=baseline",
                release.namespace
            ))
            .await;
        let named = |variable| std::env::var(variable).ok().filter(|text| !text.is_empty());
        if let Some(image) = named("IMAGE") {
            let (repository, tag) = image.rsplit_once(':').unwrap();
            release.add(&json!({"image": {"repository": repository, "tag": tag}}));
        }
        if let Some(image) = named("POSTGRES_IMAGE") {
            release.add(&json!({"trial": {"postgres": {"image": image}}}));
        }
        release
            .values
            .extend(named("VALUES").map(|file| format!("--values={}", repository().join(file).display())));
        release
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    fn add(&mut self, values: &Value) {
        let file = format!("values-{}.json", self.values.len());
        std::fs::write(self.dir().join(&file), values.to_string()).unwrap();
        self.values.push(format!("--values={file}"));
    }

    /// Installs or upgrades, and gives the notes.
    pub async fn upgrade(&mut self, values: Value) -> String {
        self.add(&values);
        let mut helm = self.tool("helm");
        helm.args(["upgrade", "--install", "--wait", "--timeout=8m", "core"]);
        helm.arg(repository().join("charts/femtocore")).args(&self.values);
        let notes = run(helm).await.succeeded();
        self.rolled_out("").await;
        notes
    }

    pub async fn rolled_out(&self, selector: &str) {
        self.kubectl(&format!("rollout status deployment,statefulset --timeout=5m{selector}")).await;
    }

    pub async fn helm_test(&self) {
        let printed = self.shell("helm -n $NAMESPACE test core --logs").await.succeeded();
        assert!(
            printed.contains("location-update accepted") && printed.contains("MSISDN 15550101"),
            "{printed}"
        );
    }

    /// Its words are split at spaces.
    pub async fn kubectl(&self, line: &str) -> String {
        let mut kubectl = self.tool("kubectl");
        kubectl.args(line.split(' '));
        run(kubectl).await.succeeded()
    }

    pub async fn shell(&self, script: &str) -> Ran {
        let mut shell = Command::new("sh");
        shell.current_dir(self.dir()).env("NAMESPACE", &self.namespace).args(["-ec", script]);
        run(shell).await
    }

    /// The command line in the trial's femtocell.
    pub async fn femtocore(&self, line: &str) -> Value {
        serde_json::from_str(&self.kubectl(&format!("exec deploy/{NAME}-femto -- femtocore {line}")).await)
            .unwrap()
    }

    /// Those that are not being deleted.
    pub async fn pods(&self, component: &str) -> Vec<String> {
        let listed =
            self.kubectl(&format!("get pods -l app.kubernetes.io/component={component} -o json")).await;
        let listed: Value = serde_json::from_str(&listed).unwrap();
        let pods = listed["items"].as_array().unwrap().iter().map(|pod| &pod["metadata"]);
        pods.filter(|pod| pod["deletionTimestamp"].is_null())
            .map(|pod| pod["name"].as_str().unwrap().into())
            .collect()
    }

    /// A loopback address that leads to a port of the component's first pod.
    pub async fn forward(&self, component: &str, port: u16) -> (Process, SocketAddr) {
        let mut kubectl = self.tool("kubectl");
        kubectl.args([
            "port-forward",
            "--address=127.0.0.1",
            &self.pods(component).await[0],
            &format!(":{port}"),
        ]);
        let mut forward = Process::spawn(kubectl);
        forward.wait_for("Forwarding from").await;
        let address = forward.address("Forwarding", "from ");
        (forward, address)
    }

    fn tool(&self, program: &str) -> Command {
        let mut tool = Command::new(program);
        tool.current_dir(self.dir()).args(["-n", &self.namespace]);
        tool
    }
}

/// A test that fails shows the pods and their logs first.
impl Drop for Release {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = self.tool("kubectl").args(["get", "pods,events"]).status();
            let _ = self
                .tool("kubectl")
                .args(["logs", "-l", "app.kubernetes.io/instance=core", "--prefix", "--tail=25"])
                .status();
        }
        let _ = self.tool("kubectl").args(["delete", "namespace", &self.namespace]).status();
    }
}
