//! Who may use the interface, and how much of it.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use mcpttd::{Config, Server};

use super::client::{Client, encoded};
use super::lab::{Lab, TOKEN};
use crate::support::{LOCALHOST, PATIENCE, Process, mcpttd, wait_for};

#[test]
fn with_a_token_only_the_consoles_files_and_the_health_check_are_open() {
    let lab = Lab::start(&format!("[http]\ntoken = '{TOKEN}'"));
    let delete = format!("DELETE /api/v1/groups/{}", encoded("rescue"));
    let in_the_query = format!("GET /api/v1/groups?access_token={TOKEN}");
    for request in [
        "GET /api/v1/calls",
        "GET /metrics",
        "GET /api/v1/events",
        "GET /x",
        &delete,
        &in_the_query,
    ] {
        for wrong in
            ["Bearer", "Bearer s3cret", &format!("Bearer {TOKEN}x"), &format!("Basic {TOKEN}")]
        {
            let response = lab.http.with(&format!("Authorization: {wrong}")).ask(request);
            let response = response.has_problem(401, "http.token");
            assert!(response.header("www-authenticate").unwrap().starts_with("Bearer"));
            assert!(!response.text().contains("s3cret"));
        }
        lab.http.ask(request).is(401);
    }
    for request in ["GET /", "GET /console/main.js", "GET /healthz"] {
        lab.http.ask(request).is(200);
    }
    lab.http.ask("GET /console/../api/v1/groups").is(404);
    // The token stands in for the check of Host, so the server may go by any name.
    let owner =
        lab.http.with(&format!("Authorization: bearer {TOKEN}")).with("Host: lab.example.org");
    assert_eq!(owner.get("groups")[0]["id"], "sip:rescue@example.org");
    owner.with("Origin: https://lab.example.org").ask("GET /metrics").is(200);
    owner.with("Origin: http://other.example.org").ask("GET /metrics").has_problem(403, "origin");
}

#[test]
fn without_a_token_only_a_loopback_host_is_served() {
    let lab = Lab::start("");
    let ask = |host: &str| lab.http.with(&format!("Host: {host}")).ask("GET /api/v1/groups");
    for host in ["localhost", "LOCALHOST:9000", "127.0.0.1:9000", "[::1]:9000"] {
        ask(host).is(200);
    }
    for host in [
        "rebound.example",
        "127.0.0.1.example",
        "localhost.example",
        "x@localhost",
        "192.0.2.1",
        "",
    ] {
        ask(host).has_problem(403, "Host");
    }
}

#[test]
fn a_page_from_another_origin_can_neither_drive_nor_read_nor_frame_it() {
    let lab = Lab::start("");
    let delete = format!("DELETE /api/v1/groups/{}", encoded("rescue"));
    for header in [
        "Origin: http://other.example",
        "Origin: http://127.0.0.1:1",
        "Origin: null",
        "Sec-Fetch-Site: cross-site",
        "Sec-Fetch-Site: same-site",
    ] {
        for request in
            [&delete, "POST /api/v1/reset", "GET /api/v1/events", "OPTIONS /api/v1/groups"]
        {
            let response = lab.http.with(header).ask(request).has_problem(403, "another origin");
            assert_eq!(response.header("access-control-allow-origin"), None);
        }
    }
    let own = lab.http.with(&format!("Origin: http://{}", lab.http.address));
    own.ask(&delete).is(204);

    // A link from elsewhere may open the console.
    let page = lab.http.with("Sec-Fetch-Site: cross-site").ask("GET /").is(200);
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"));
    assert!(!policy.contains("unsafe"));
    assert_eq!(page.header("x-content-type-options"), Some("nosniff"));
}

#[test]
fn followers_of_the_events_are_limited_and_one_who_leaves_makes_room() {
    let lab = Lab::start("");
    let mut followers: Vec<_> = (0..32).map(|_| lab.http.events().unwrap()).collect();
    lab.http.ask("GET /api/v1/events").has_problem(503, "32 clients");
    lab.http.ask("GET /healthz").is(200);
    followers.pop();
    wait_for("room for a follower", || lab.http.events());
}

#[test]
fn a_body_and_a_head_have_limits() {
    let lab = Lab::start("");
    let put = format!("PUT /api/v1/groups/{}", encoded("large"));
    lab.http.send(&put, &" ".repeat((4 << 20) + 1)).has_problem(413, "4 MiB");
    lab.http.with(&"X: y\r\n".repeat(200)).ask("GET /healthz").is(431);
}

#[test]
fn connections_that_never_finish_a_request_lose_their_places_and_hold_up_no_call() {
    let mut lab = Lab::start("");
    let stall = |_| {
        let mut stream = TcpStream::connect(lab.http.address).unwrap();
        stream.write_all(b"GET /healthz HTTP/1.1\r\n").unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    };
    let mut stalled: Vec<_> = (0..128).map(stall).collect();
    lab.call(&[]);
    // This one is served only once the first of those is closed.
    lab.http.ask("GET /healthz").is(200);
    let ends = stalled.iter_mut().map(|stream| {
        stream.set_nonblocking(true).unwrap();
        stream.read_to_end(&mut Vec::new())
    });
    assert_ne!(ends.filter(Result::is_ok).count(), 0);
}

#[test]
fn a_port_in_use_is_a_start_error_that_names_the_setting() {
    let taken = TcpListener::bind(LOCALHOST).unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let settings = [("MCPTTD__SIP__LISTEN", LOCALHOST), ("MCPTTD__HTTP__LISTEN", &address)];
    let mut process = Process::start(mcpttd().arg("run").envs(settings));
    assert_eq!(process.wait().code(), Some(1));
    let error = process.read("stderr");
    assert!(["http.listen", &address, "in use"].iter().all(|it| error.contains(it)), "{error}");
    assert_eq!(process.read("stdout"), "");
}

#[tokio::test]
async fn the_library_serves_http_only_when_asked_and_until_shutdown() {
    let start = async |http: &str| {
        let text = format!("[sip]\nlisten = '{LOCALHOST}'\n[media]\nplane = 'none'\n{http}");
        Server::start(Config::from_toml(&text).unwrap()).await.unwrap()
    };
    assert_eq!(start("").await.http_address(), None);

    let server = start(&format!("[http]\nlisten = '{LOCALHOST}'")).await;
    let http = Client::new(server.http_address().unwrap());
    let mut idle = TcpStream::connect(http.address).unwrap();
    let health = tokio::task::spawn_blocking(move || {
        http.ask("POST /api/v1/reload").has_problem(422, "not loaded from files");
        http.ask("GET /healthz").text()
    });
    assert_eq!(health.await.unwrap(), "ok\n");
    server.shutdown().await;
    idle.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(idle.read_to_end(&mut Vec::new()).unwrap(), 0);
}
