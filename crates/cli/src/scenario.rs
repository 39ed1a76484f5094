//! The scenarios, a simulated handset's part in each, and how one ended.

mod stage;

use std::fmt;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result};
use identity::{Imsi, Lai, Tmsi};
use lab::{Handset, Outcome};
use nas::MmCause;
use serde::Serialize;

pub use self::stage::{Record, Stage};
use crate::client::Core;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scenario {
    /// A handset is switched on: it is authenticated, entered in the HLR and registered in the IMS
    LocationUpdate,
    /// The same with a USIM whose sequence number is ahead of the HLR's
    Resynchronisation,
    /// A registered handset says that it is still there, and only the femto hears it
    PeriodicUpdate,
    /// A handset is switched off: it is deregistered, and the HLR gets PurgeMS
    Detach,
    /// The lab HLR cancels the location: the registration ends, and the femto forgets the handset
    Cancel,
    /// The lab HLR gives a new number and then bars the subscriber
    DataChange,
    /// The lab HLR says on MAP that it has restarted, and the handset's next contact updates it
    Reset,
    /// A registered handset goes to a second femto, and the HLR gets no update
    Move,
}

/// Its fields are those of `--json`.
#[derive(Serialize)]
pub struct Report {
    scenario: Scenario,
    imsi: Imsi,
    #[serde(flatten)]
    end: End,
    milliseconds: f64,
    #[serde(rename = "hss", skip_serializing_if = "Vec::is_empty")]
    stages: Vec<Stage>,
}

#[derive(Serialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
enum End {
    Accepted {
        /// NAS does not carry it, so it is read from `hss`.
        msisdn: Option<String>,
        location_area: Option<Lai>,
        tmsi: Option<Tmsi>,
    },
    Rejected {
        /// The message that said so.
        message: &'static str,
        cause: u8,
        cause_name: &'static str,
        #[serde(skip_serializing_if = "Option::is_none")]
        back_off_seconds: Option<u64>,
    },
}

impl Scenario {
    pub fn needs_lab_hlr(self) -> bool {
        matches!(self, Self::Cancel | Self::DataChange | Self::Reset)
    }

    /// The handset's procedure: a location update, unless the scenario is about another.
    pub async fn run(self, handset: &mut Handset, core: &Core) -> Result<Report> {
        let (radio, imsi) = (core.radio, handset.imsi());
        let number_before = if self == Self::Detach { msisdn(core, imsi).await? } else { None };

        let started = Instant::now();
        let outcome = match self {
            Self::PeriodicUpdate | Self::Reset => handset.periodic_update(radio).await.map(Some),
            Self::Detach => handset.detach(radio).await.map(|()| None),
            _ => handset.location_update(radio).await.map(Some),
        };
        let milliseconds = milliseconds_since(started);

        let end = match outcome.with_context(|| format!("{self} of {imsi} failed"))? {
            // A detach has no answer, and so no refusal.
            None => End::Accepted { msisdn: number_before, location_area: None, tmsi: None },
            Some(Outcome::Accepted { location_area, tmsi }) => {
                End::Accepted { msisdn: msisdn(core, imsi).await?, location_area: Some(location_area), tmsi }
            }
            Some(Outcome::Rejected { cause, back_off }) => {
                End::rejected("Location Updating Reject", cause, back_off.map(|wait| wait.as_secs()))
            }
            // The message has no cause. Without one from the handset, it does to the SIM what cause 3 does.
            Some(Outcome::AuthenticationRejected { failure }) => {
                End::rejected("Authentication Reject", failure.unwrap_or(MmCause::ILLEGAL_MS), None)
            }
        };
        Ok(Report { scenario: self, imsi, end, milliseconds, stages: Vec::new() })
    }
}

/// So far ahead that no HLR of a lab has got there, with room for a lifetime of authentications above.
pub const SQN_AHEAD: u64 = 1 << 32;

async fn msisdn(core: &Core, imsi: Imsi) -> Result<Option<String>> {
    Ok(Record::read(core, imsi).await?.and_then(|record| record.msisdn))
}

fn milliseconds_since(start: Instant) -> f64 {
    start.elapsed().as_micros() as f64 / 1000.0
}

impl End {
    fn rejected(message: &'static str, cause: MmCause, back_off_seconds: Option<u64>) -> Self {
        Self::Rejected { message, cause: cause.0, cause_name: cause.name(), back_off_seconds }
    }
}

impl Report {
    /// Of a scenario in which the handset does nothing, and the VLR has accepted what the HLR sent.
    pub fn of_orders(scenario: Scenario, imsi: Imsi, started: Instant, stages: Vec<Stage>) -> Self {
        let msisdn = stages.last().and_then(|last| last.record.as_ref()?.msisdn.clone());
        let end = End::Accepted { msisdn, location_area: None, tmsi: None };
        Self { scenario, imsi, end, milliseconds: milliseconds_since(started), stages }
    }

    pub fn with(self, stages: Vec<Stage>) -> Self {
        Self { stages, ..self }
    }

    pub fn is_accepted(&self) -> bool {
        matches!(self.end, End::Accepted { .. })
    }

    pub fn exit_code(&self) -> ExitCode {
        if self.is_accepted() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        clap::ValueEnum::to_possible_value(self).map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scenario, imsi, end, milliseconds, stages } = self;
        match end {
            End::Accepted { msisdn, location_area, tmsi } => {
                write!(f, "{scenario} accepted in {milliseconds:.0} ms: IMSI {imsi}")?;
                msisdn.iter().try_for_each(|msisdn| write!(f, ", MSISDN {msisdn}"))?;
                tmsi.iter().try_for_each(|tmsi| write!(f, ", TMSI {tmsi}"))?;
                location_area.iter().try_for_each(|area| write!(f, ", location area {area}"))?;
            }
            End::Rejected { message, cause, cause_name, back_off_seconds } => {
                write!(f, "{scenario} rejected in {milliseconds:.0} ms: IMSI {imsi}, ")?;
                write!(f, "{message}, cause {cause} ({cause_name})")?;
                back_off_seconds.iter().try_for_each(|seconds| write!(f, ", back off for {seconds} s"))?;
            }
        }
        stages.iter().try_for_each(|stage| write!(f, "\n{stage}"))
    }
}
