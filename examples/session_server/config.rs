//! The settings, and the file that they come from.

use std::io;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) greeting: String,
    lifetime_seconds: u32,
}

impl Config {
    pub(crate) async fn read(path: &Path) -> io::Result<Self> {
        let text = tokio::fs::read(path).await;
        text.and_then(|text| Ok(serde_json::from_slice(&text)?))
            .map_err(|error| io::Error::other(format!("{}: {error}", path.display())))
    }

    /// How long a session lives after its last use.
    pub(crate) fn lifetime(&self) -> Duration {
        Duration::from_secs(self.lifetime_seconds.into())
    }
}
