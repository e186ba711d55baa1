//! Just enough of a SIP reader to judge what the server sends. It shares no code with the server.

use std::io::BufRead;

#[derive(Debug, Clone)]
pub struct Message {
    head: String,
    pub body: String,
}

impl Message {
    /// Insists on CRLF and on Content-Length (RFC 3261 7, 18.3).
    #[track_caller]
    pub fn read(from: &mut impl BufRead) -> Self {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            let length = from.read_line(&mut head).expect("a message");
            assert_ne!(length, 0, "the stream ended after {head:?}");
        }
        let mut message = Self { head, body: String::new() };
        let mut body = vec![0; message.header("Content-Length").parse().unwrap()];
        from.read_exact(&mut body).expect("the whole body");
        message.body = String::from_utf8(body).unwrap();
        message
    }

    pub fn start_line(&self) -> &str {
        self.head.lines().next().unwrap()
    }

    /// The method of a request, or the status of a response.
    pub fn kind(&self) -> &str {
        self.start_line().trim_start_matches("SIP/2.0 ").split(' ').next().unwrap()
    }

    /// The first value of a header that must be there.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {name} in {}", self.head)).trim()
    }

    /// Every value of a header whose values hold no comma.
    pub fn values(&self, name: &str) -> Vec<&str> {
        let lines = self.head.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        lines.flat_map(|line| line.split(',')).map(str::trim).collect()
    }

    /// The URI in Contact.
    pub fn contact(&self) -> &str {
        self.header("Contact").split(['<', '>']).nth(1).expect("a URI in angle brackets")
    }

    /// A parameter of the top Via, if it has a value.
    pub fn via_param(&self, name: &str) -> Option<&str> {
        self.header("Via").split(';').find_map(|param| param.strip_prefix(name)?.strip_prefix('='))
    }
}
