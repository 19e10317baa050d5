use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::Client;
use crate::server::Server;
use crate::sessions::Sessions;

const HOUR: Duration = Duration::from_secs(3_600);
const NO_SESSION: &str = "error no such session";

struct Running {
    config: NamedTempFile,
    server: Arc<Server>,
    address: SocketAddr,
}

impl Running {
    async fn new(lifetime: Duration) -> Self {
        let config = NamedTempFile::new().unwrap();
        configure(&config, "hello", lifetime);
        let server = Server::new(config.path()).await.unwrap();
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(Arc::clone(&server).run(listener));
        Self {
            config,
            server,
            address,
        }
    }

    async fn client(&self) -> Client {
        Client::connect(self.address).await.unwrap()
    }
}

fn configure(file: &NamedTempFile, greeting: &str, lifetime: Duration) {
    let config = serde_json::json!({"greeting": greeting, "lifetime_seconds": lifetime.as_secs()});
    fs::write(file, config.to_string()).unwrap();
}

async fn ask(client: &mut Client, command: &str, argument: &str) -> String {
    client.ask(&format!("{command} {argument}")).await.unwrap()
}

async fn login(client: &mut Client, user: &str) -> String {
    let reply = ask(client, "login", user).await;
    reply.strip_prefix("ok ").expect(&reply).to_owned()
}

/// Waits for what the server does in the background.
async fn eventually(mut is_done: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !is_done().await {
            sleep(Duration::from_millis(1)).await;
        }
    };
    timeout(Duration::from_secs(120), wait)
        .await
        .expect("it never happened");
}

#[tokio::test(flavor = "multi_thread")]
async fn many_clients_each_get_their_own_session() {
    let running = Running::new(HOUR).await;
    let mut clients = JoinSet::new();
    for number in 0..50 {
        let mut client = running.client().await;
        clients.spawn(async move {
            let user = format!("user {number}");
            let token = login(&mut client, &user).await;
            for _ in 0..20 {
                assert_eq!(
                    ask(&mut client, "greet", &token).await,
                    format!("ok hello, {user}")
                );
            }
            if number % 2 == 0 {
                assert_eq!(ask(&mut client, "logout", &token).await, "ok");
                assert_eq!(ask(&mut client, "greet", &token).await, NO_SESSION);
            }
        });
    }
    clients.join_all().await;
    assert_eq!(running.server.sessions.len(), 25);
}

#[tokio::test]
async fn an_open_connection_sees_a_new_config_and_never_a_bad_one() {
    let running = Running::new(HOUR).await;
    let mut client = running.client().await;
    let token = login(&mut client, "ada").await;

    fs::write(&running.config, r#"{"greeting": "broken"}"#).unwrap();
    let error = running.server.reload().await.unwrap_err();
    assert!(error.to_string().contains("lifetime_seconds"), "{error}");
    assert_eq!(ask(&mut client, "greet", &token).await, "ok hello, ada");

    configure(&running.config, "welcome", HOUR);
    eventually(async || ask(&mut client, "greet", &token).await == "ok welcome, ada").await;
}

#[tokio::test]
async fn the_server_ends_old_sessions_by_itself() {
    let running = Running::new(Duration::ZERO).await;
    let mut client = running.client().await;
    let token = login(&mut client, "ada").await;
    assert_eq!(ask(&mut client, "greet", &token).await, NO_SESSION);
    eventually(async || running.server.sessions.len() == 0).await;
}

#[tokio::test]
async fn a_bad_request_gets_an_error() {
    let running = Running::new(HOUR).await;
    let mut client = running.client().await;
    assert!(client.ask("").await.unwrap().starts_with("error say "));
    assert_eq!(ask(&mut client, "greet", "nonsense").await, NO_SESSION);
    assert_eq!(ask(&mut client, "logout", "0").await, NO_SESSION);
    let reply = ask(&mut client, "login", &"a".repeat(300)).await;
    assert!(reply.starts_with("error the line is too long"), "{reply}");
    assert_eq!(running.server.sessions.len(), 0);
}

#[test]
fn a_session_expires_a_lifetime_after_its_last_use() {
    let sessions = Sessions::default();
    let start = Instant::now();
    let [idle, busy] = ["ada", "bob"].map(|user| sessions.open(user, start, 2 * HOUR));
    assert_eq!(
        sessions.renew(busy, start + HOUR, 2 * HOUR).as_deref(),
        Some("bob")
    );

    assert_eq!(sessions.expire(start + HOUR), 0);
    assert_eq!(sessions.renew(idle, start + 2 * HOUR, HOUR), None);
    assert_eq!(sessions.expire(start + 2 * HOUR), 1);
    assert_eq!(sessions.len(), 1);
    assert_eq!(sessions.expire(start + 3 * HOUR), 1);
    assert_eq!(sessions.len(), 0);
}
