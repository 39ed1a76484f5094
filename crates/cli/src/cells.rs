//! `femtocore cells`: which femtocells are admitted, and whom each may serve.

mod file;

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use api::hss::{AccessMode, AddCellsRequest, AddCellsResponse, Cell, ListCellsRequest, RemoveCellRequest};
use identity::{CellId, Imsi, Lai, Plmn};
use serde_json::json;

use crate::client::{Core, Target, failed};
use crate::output::{or_dash, say, table, time};

/// The longest that `hss` works on one call.
const IMPORT_DEADLINE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the admitted cells
    List,
    /// Admit a cell
    Add {
        /// The DNS name in its certificate
        id: CellId,
        /// Its location area: a code in our network, or MCC-MNC-LAC. Neighbours need different ones
        #[arg(long, visible_alias = "lac", value_name = "AREA")]
        location_area: Area,
        /// Whom it may serve [default: open, or closed with --allow]
        #[arg(long, ignore_case = true)]
        access: Option<Access>,
        /// The IMSIs that a closed cell may serve
        #[arg(long, value_name = "IMSI", value_delimiter = ',')]
        allow: Vec<Imsi>,
        /// Change the cell if it is there with other settings
        #[arg(long)]
        replace: bool,
    },
    /// Remove a cell, and end its tunnel and its handsets' registrations
    Remove { id: CellId },
    /// Admit all the cells of a file, or none
    Import {
        /// CSV with the columns id, location_area, access and allowed_imsis
        file: PathBuf,
        /// Change the cells that are there with other settings
        #[arg(long)]
        replace: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Access {
    Open,
    Closed,
}

/// A location area as people give it: the network may be left out.
#[derive(Clone, Copy)]
struct Area {
    plmn: Option<Plmn>,
    lac: u16,
}

impl FromStr for Area {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (plmn, lac) = match text.parse::<Lai>() {
            Ok(Lai { plmn, lac }) => (Some(plmn), lac),
            Err(_) => (None, text.parse().map_err(|_| "must be a code from 1 to 65535, or MCC-MNC-LAC")?),
        };
        match lac {
            0 | Lai::DELETED_LAC => Err("the codes 0 and 65534 are reserved"),
            _ => Ok(Self { plmn, lac }),
        }
    }
}

fn cell(id: &CellId, area: Area, ours: Plmn, access: Access, allowed: &[Imsi]) -> Result<Cell, &'static str> {
    let access = match access {
        Access::Open if !allowed.is_empty() => {
            return Err("an open cell serves everybody, so it takes no IMSIs");
        }
        Access::Open => AccessMode::Open,
        Access::Closed if allowed.len() > hss::MAX_ACCESS_LIST => {
            return Err("a cell takes at most 1000 IMSIs");
        }
        Access::Closed => AccessMode::Closed,
    };
    Ok(Cell {
        id: id.to_string(),
        location_area: Lai { plmn: area.plmn.unwrap_or(ours), lac: area.lac }.to_string(),
        access: access.into(),
        allowed_imsis: allowed.iter().map(Imsi::to_string).collect(),
        admit_time: None,
    })
}

pub async fn run(args: Args) -> Result<()> {
    let core = args.target.find().await?;
    let (cells, replace) = match args.command {
        Command::List => return list(&core, args.json).await,
        Command::Remove { id } => {
            core.admin().remove_cell(RemoveCellRequest { cell_id: id.to_string() }).await.map_err(failed)?;
            say(if args.json { json!({ "removed": id }).to_string() } else { format!("removed {id}") });
            return Ok(());
        }
        Command::Add { id, location_area, access, allow, replace } => {
            let access = access.unwrap_or(if allow.is_empty() { Access::Open } else { Access::Closed });
            (
                vec![
                    cell(&id, location_area, core.plmn().await?, access, &allow)
                        .map_err(anyhow::Error::msg)?,
                ],
                replace,
            )
        }
        Command::Import { file, replace } => (file::read(&file, core.plmn().await?)?, replace),
    };

    let mut request = tonic::Request::new(AddCellsRequest { cells, replace });
    request.set_timeout(IMPORT_DEADLINE);
    let response = core.admin().add_cells(request).await.map_err(|status| match status.code() {
        tonic::Code::AlreadyExists => {
            anyhow!("{}; nothing was stored; to change it, add --replace", status.message())
        }
        _ => failed(status),
    });
    let AddCellsResponse { added, replaced, unchanged } = response?.into_inner();
    match args.json {
        true => say(json!({ "added": added, "replaced": replaced, "unchanged": unchanged })),
        false => say(format_args!("{added} added, {replaced} replaced, {unchanged} unchanged")),
    }
    Ok(())
}

async fn list(core: &Core, as_json: bool) -> Result<()> {
    let (mut admin, mut cells, mut page_token) = (core.admin(), Vec::new(), String::new());
    loop {
        let page = admin
            .list_cells(ListCellsRequest { page_size: 1000, page_token })
            .await
            .map_err(failed)?
            .into_inner();
        cells.extend(page.cells);
        if page.next_page_token.is_empty() {
            break;
        }
        page_token = page.next_page_token;
    }

    let access = |cell: &Cell| if cell.access() == AccessMode::Open { "open" } else { "closed" };
    if as_json {
        let object = |cell: &Cell| {
            json!({
                "id": cell.id,
                "location_area": cell.location_area,
                "access": access(cell),
                "allowed_imsis": cell.allowed_imsis,
                "admitted": time(cell.admit_time),
            })
        };
        say(cells.iter().map(object).collect::<serde_json::Value>());
    } else {
        let row = |cell: &Cell| {
            let allowed = match &cell.allowed_imsis[..] {
                [] => "-".into(),
                few @ ([_] | [_, _]) => few.join(" "),
                many => format!("{} IMSIs", many.len()),
            };
            [
                cell.id.clone(),
                cell.location_area.clone(),
                access(cell).into(),
                allowed,
                or_dash(time(cell.admit_time)),
            ]
        };
        let titles = ["ID", "LOCATION AREA", "ACCESS", "ALLOWED", "LAST TUNNEL"].map(String::from);
        table([titles].into_iter().chain(cells.iter().map(row)));
    }
    Ok(())
}
