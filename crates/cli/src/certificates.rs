//! `femtocore certificates`: an authority for the mesh, and a certificate for each role.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{Issuer, KeyPair};
use runtime::mesh::{Role, Tls};
use time::{Duration, OffsetDateTime};

use crate::data_dir::create_private;
use crate::output::say;
use crate::x509::{authority, leaf, new_key, write_private};

/// In a directory of its own, which `kubectl create secret --from-file` leaves out.
const AUTHORITY_KEY: &str = "authority/ca.key";

#[derive(clap::Args)]
#[command(
    after_help = "Run it again to renew them under the same authority. Running services take up the new files."
)]
pub struct Args {
    /// The directory that mesh.certificates names
    dir: PathBuf,
    /// How long the roles' certificates last
    #[arg(long, default_value_t = 3650, value_parser = clap::value_parser!(u16).range(1..))]
    days: u16,
}

pub fn run(Args { dir, days }: Args) -> Result<()> {
    let issuer = open_authority(&dir)?;
    let now = OffsetDateTime::now_utc();
    let until = now + Duration::days(days.into());
    for role in Role::all() {
        let (mut params, key) = (leaf(&role.dns_name())?, new_key()?);
        // Another host's clock may be behind.
        (params.not_before, params.not_after) = (now - Duration::DAY, until);
        params.extended_key_usages =
            if role == Role::Operator { vec![ClientAuth] } else { vec![ServerAuth, ClientAuth] };
        let [certificate_path, key_path, _] = Tls::files(&dir, role);
        write_private(&key_path, &key.serialize_pem())?;
        write_private(&certificate_path, &params.signed_by(&key, &issuer)?.pem())?;
    }
    let roles: Vec<_> = Role::all().map(Role::name).collect();
    say(format_args!("{} has certificates until {} for {}", dir.display(), until.date(), roles.join(", ")));
    say(format_args!(
        "Give each host ca.crt and the files of its own roles, and keep {AUTHORITY_KEY} to yourself."
    ));
    Ok(())
}

fn open_authority(dir: &Path) -> Result<Issuer<'static, KeyPair>> {
    let ([.., certificate_path], key_path) = (Tls::files(dir, Role::Operator), dir.join(AUTHORITY_KEY));
    let params = authority("femtocore mesh CA");
    if !key_path.exists() {
        ensure!(
            !certificate_path.exists(),
            "{} has a ca.crt, but not its {AUTHORITY_KEY}; nothing was changed; for a new authority, give an empty directory",
            dir.display()
        );
        create_private(key_path.parent().unwrap_or(dir))?;
        write_private(&key_path, &new_key()?.serialize_pem())?;
    }
    let read = || anyhow::Ok(KeyPair::from_pem(&fs::read_to_string(&key_path)?)?);
    let key = read().with_context(|| format!("cannot read {}", key_path.display()))?;
    if !certificate_path.exists() {
        write_private(&certificate_path, &params.self_signed(&key)?.pem())?;
    }
    Ok(Issuer::new(params, key))
}
