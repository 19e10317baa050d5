//! The tasks: one for each connection, and one that reloads the config and ends old sessions.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hazptr::WrrmCell;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

use crate::config::Config;
use crate::sessions::{Sessions, Token};

/// The longest request, with its newline.
const MOST_BYTES: u64 = 256;
const CHORES_PERIOD: Duration = Duration::from_millis(if cfg!(test) { 5 } else { 1_000 });

pub(crate) struct Server {
    config_path: PathBuf,
    config: Arc<WrrmCell<Config>>,
    pub(crate) sessions: Sessions,
}

impl Server {
    pub(crate) async fn new(config_path: &Path) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            config_path: config_path.to_owned(),
            config: Arc::new(WrrmCell::new(Config::read(config_path).await?)),
            sessions: Sessions::default(),
        }))
    }

    pub(crate) async fn run(self: Arc<Self>, listener: TcpListener) {
        tokio::spawn(Arc::clone(&self).do_chores());
        loop {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(Arc::clone(&self).talk(stream))),
                Err(error) => {
                    // Most likely there is no file descriptor left, until a connection ends.
                    eprintln!("cannot accept a connection: {error}");
                    sleep(CHORES_PERIOD).await;
                }
            }
        }
    }

    async fn do_chores(self: Arc<Self>) {
        loop {
            sleep(CHORES_PERIOD).await;
            if let Err(error) = self.reload().await {
                eprintln!("keeping the old config: {error}");
            }
            let expired = self.sessions.expire(Instant::now());
            if expired > 0 {
                println!("{expired} sessions expired, {} left", self.sessions.len());
            }
        }
    }

    /// No request waits for a reload, or sees half of one.
    pub(crate) async fn reload(&self) -> io::Result<()> {
        let config = Config::read(&self.config_path).await?;
        if config != *self.config.load() {
            self.config.store(config);
        }
        Ok(())
    }

    /// Serves one connection until it ends or fails.
    async fn talk(self: Arc<Self>, stream: TcpStream) -> io::Result<()> {
        // With a reader, a load is one comparison. An idle reader keeps only the version that it loaded last.
        let mut config = self.config.owned_reader();
        let mut stream = BufReader::new(stream);
        loop {
            let mut line = Vec::new();
            let mut limited = (&mut stream).take(MOST_BYTES);
            if limited.read_until(b'\n', &mut line).await? == 0 {
                return Ok(());
            }
            if !line.ends_with(b"\n") {
                return stream
                    .write_all(b"error the line is too long, or cut short\n")
                    .await;
            }
            let reply = match self.answer(&line, config.load()) {
                Ok(reply) => format!("{reply}\n"),
                Err(reason) => format!("error {reason}\n"),
            };
            stream.write_all(reply.as_bytes()).await?;
        }
    }

    fn answer(&self, line: &[u8], config: &Config) -> Result<String, &'static str> {
        const NO_SESSION: &str = "no such session";

        let parse = |token| Token::from_str_radix(token, 16).or(Err(NO_SESSION));
        let line = str::from_utf8(line).or(Err("the line is not UTF-8"))?;
        let now = Instant::now();
        match line.trim().split_once(' ') {
            Some(("login", user)) => {
                let token = self.sessions.open(user, now, config.lifetime());
                Ok(format!("ok {token:032x}"))
            }
            Some(("greet", token)) => {
                let user = self.sessions.renew(parse(token)?, now, config.lifetime());
                Ok(format!(
                    "ok {}, {}",
                    config.greeting,
                    user.ok_or(NO_SESSION)?
                ))
            }
            Some(("logout", token)) => {
                if self.sessions.close(parse(token)?) {
                    Ok("ok".to_owned())
                } else {
                    Err(NO_SESSION)
                }
            }
            _ => Err("say login NAME, greet TOKEN or logout TOKEN"),
        }
    }
}
