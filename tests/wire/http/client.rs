//! Just enough of an HTTP/1.1 client. It sends what it is told to, be that right or wrong.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::support::PATIENCE;

#[derive(Clone)]
pub struct Client {
    pub address: SocketAddr,
    /// Each ends in CRLF. Host is added unless it is here.
    headers: String,
}

pub struct Response {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

/// The stream of events.
pub struct Events(BufReader<TcpStream>);

/// `sip:NAME@example.org`, percent-encoded.
pub fn encoded(name: &str) -> String {
    escaped(&format!("sip:{name}@example.org"))
}

pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, headers: String::new() }
    }

    pub fn with(&self, header: &str) -> Self {
        Self { address: self.address, headers: format!("{}{header}\r\n", self.headers) }
    }

    /// `request` is a method and a path. Returns the response without its body.
    fn open(&self, request: &str, body: &str) -> (Response, BufReader<TcpStream>) {
        let Self { address, headers } = self;
        let host =
            if headers.contains("Host:") { String::new() } else { format!("Host: {address}\r\n") };
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(3 * PATIENCE)).unwrap();
        let text = format!(
            "{request} HTTP/1.1\r\n{host}{headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(text.as_bytes()).unwrap();
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            assert_ne!(
                stream.read_line(&mut head).unwrap(),
                0,
                "the response ended after {head:?}"
            );
        }
        (Response { status: head[9..12].parse().unwrap(), head, body: Vec::new() }, stream)
    }

    pub fn send(&self, request: &str, body: &str) -> Response {
        let (mut response, mut stream) = self.open(request, body);
        let length = response.header("content-length").map_or(0, |length| length.parse().unwrap());
        response.body.resize(length, 0);
        stream.read_exact(&mut response.body).unwrap();
        response
    }

    pub fn ask(&self, request: &str) -> Response {
        self.send(request, "")
    }

    /// `path` is below `/api/v1/`.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.ask(&format!("GET /api/v1/{path}")).is(200).json()
    }

    /// A request below `/api/v1/` that must get 204.
    #[track_caller]
    pub fn order(&self, method: &str, path: &str) {
        self.ask(&format!("{method} /api/v1/{path}")).is(204);
    }

    /// `None` if the server refuses.
    pub fn events(&self) -> Option<Events> {
        let (response, stream) = self.open("GET /api/v1/events", "");
        (response.header("content-type") == Some("text/event-stream")).then_some(Events(stream))
    }
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(':'));
        headers.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}{}", self.head, self.text());
        self
    }

    /// Checks the form of RFC 9457, and that the detail has these words.
    #[track_caller]
    pub fn has_problem(self, status: u16, words: &str) -> Self {
        let response = self.is(status);
        assert_eq!(response.header("content-type"), Some("application/problem+json"));
        let problem = response.json();
        assert!(problem["status"] == status && problem["title"].is_string(), "{problem}");
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
        response
    }
}

impl Events {
    /// The next event of this type. Each event is a chunk of its own, so no line is split.
    #[track_caller]
    pub fn until(&mut self, kind: &str) -> Value {
        // An empty comment is the server's keep-alive, which comes after 15 s without an event.
        let lines = (&mut self.0).lines().map(Result::unwrap).take_while(|line| line != ":");
        let mut events = lines
            .filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data:")?).ok());
        events.find(|event| event["type"] == kind).unwrap_or_else(|| panic!("no event {kind}"))
    }
}

/// One field of each item of an array.
pub fn column(items: &Value, field: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    items.as_array().unwrap().iter().map(|item| text(&item[field])).collect()
}
