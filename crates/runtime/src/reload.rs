//! Something made from files, and made anew when they change.

use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::watch;

use crate::{Counter, Error, read_file};

/// Contents are compared, not times or inodes: a kubelet swaps a link above the files.
const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Reloaded<T>(watch::Receiver<T>);

impl<T: Clone + Send + Sync + 'static> Reloaded<T> {
    /// The first reading must succeed. After a later one that fails, the last good value stays.
    pub fn read<const N: usize>(
        paths: [PathBuf; N],
        parse: impl Fn(&[Vec<u8>; N]) -> Result<T, Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let mut in_use = read_all(&paths)?;
        let (value, current) = watch::channel(parse(&in_use)?);
        let reloads = Counter::new("certificate_reloads", "Changes of certificate files, by outcome");
        tokio::spawn(async move {
            let mut failures = 0_u32;
            while tokio::time::timeout(INTERVAL, value.closed()).await.is_err() {
                let reload = |files| (files != in_use).then(|| Ok((parse(&files)?, files))).transpose();
                match read_all(&paths).and_then(reload) {
                    Ok(None) => failures = 0,
                    Ok(Some((new, files))) => {
                        value.send_replace(new);
                        (in_use, failures) = (files, 0);
                        reloads.add(&[("outcome", "loaded")]);
                        tracing::info!(file = %paths[0].display(), "reloaded a certificate");
                    }
                    Err(error) => {
                        failures = failures.saturating_add(1);
                        // Once is no fault: a certificate and its key are written one after the other.
                        if failures == 2 {
                            reloads.add(&[("outcome", "failed")]);
                            tracing::warn!("{error}; the certificate in use is kept; put the files right");
                        }
                    }
                }
            }
        });
        Ok(Self(current))
    }

    pub fn get(&self) -> T {
        self.0.borrow().clone()
    }
}

fn read_all<const N: usize>(paths: &[PathBuf; N]) -> Result<[Vec<u8>; N], Error> {
    let mut files = [const { Vec::new() }; N];
    for (file, path) in files.iter_mut().zip(paths) {
        *file = read_file(path)?;
    }
    Ok(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_change_is_taken_and_a_bad_or_missing_file_is_not() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("number");
        let parse = |[text]: &[Vec<u8>; 1]| {
            String::from_utf8_lossy(text).parse::<u8>().map_err(|why| Error::setting("number", why))
        };
        assert!(Reloaded::read([path.clone()], parse).is_err());
        std::fs::write(&path, "1").unwrap();
        let number = Reloaded::read([path.clone()], parse).unwrap();
        for (text, expected) in [(Some("2"), 2), (Some("two"), 2), (None, 2), (Some("3"), 3)] {
            text.map_or_else(|| std::fs::remove_file(&path), |text| std::fs::write(&path, text)).unwrap();
            tokio::time::sleep(INTERVAL * 3).await;
            assert_eq!(number.get(), expected);
        }
    }
}
