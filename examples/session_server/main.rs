//! A tokio service that keeps login sessions, lets them expire, and reloads its config.
//!
//! ```text
//! cargo run --example session_server                      # serves one scripted client, and ends
//! cargo run --example session_server -- config.json 7070  # serves 127.0.0.1:7070 until it is killed
//! ```
//!
//! The config is a file such as `{"greeting": "hello", "lifetime_seconds": 60}`. Edit it while the server runs.
//! Each request is a line, and gets a line back:
//!
//! | Request | Reply |
//! |---|---|
//! | `login NAME` | `ok TOKEN` |
//! | `greet TOKEN` | `ok GREETING, NAME`, and the session lives on |
//! | `logout TOKEN` | `ok` |
//! | anything that fails | `error REASON` |

mod config;
mod server;
mod sessions;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs, io};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use server::Server;

#[tokio::main]
async fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args_os().skip(1));
    let outcome = match arguments.as_slice() {
        [] => demonstrate().await,
        [config, port] => match port.to_string_lossy().parse() {
            Ok(port) => serve(config.into(), port).await,
            Err(_) => Err(io::Error::other("the port must be from 0 to 65535")),
        },
        _ => Err(io::Error::other("usage: session_server [CONFIG PORT]")),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve(config: PathBuf, port: u16) -> io::Result<()> {
    let address = start(&config, port).await?;
    println!("listening on {address}");
    std::future::pending().await
}

/// Starts a server on loopback. With port 0 the system chooses one.
async fn start(config: &Path, port: u16) -> io::Result<SocketAddr> {
    let server = Server::new(config).await?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(server.run(listener));
    Ok(address)
}

async fn demonstrate() -> io::Result<()> {
    let config = tempfile::NamedTempFile::new()?;
    fs::write(&config, r#"{"greeting": "hello", "lifetime_seconds": 60}"#)?;
    let mut client = Client::connect(start(config.path(), 0).await?).await?;

    let reply = client.ask("login ada").await?;
    println!("> login ada\n{reply}");
    let token = reply.trim_start_matches("ok ");
    for command in ["greet", "logout", "greet"] {
        let request = format!("{command} {token}");
        println!("> {request}\n{}", client.ask(&request).await?);
    }
    Ok(())
}

struct Client(BufReader<TcpStream>);

impl Client {
    async fn connect(address: SocketAddr) -> io::Result<Self> {
        Ok(Self(BufReader::new(TcpStream::connect(address).await?)))
    }

    async fn ask(&mut self, request: &str) -> io::Result<String> {
        self.0.write_all(format!("{request}\n").as_bytes()).await?;
        let mut reply = String::new();
        self.0.read_line(&mut reply).await?;
        Ok(reply.trim_end().to_owned())
    }
}
