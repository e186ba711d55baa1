//! A SIP message as a peer sees it. It shares no code with the server's own reader.

use std::fmt;
use std::time::Duration;

use crate::sip::flow::Flow;

#[derive(Clone)]
pub struct Text {
    pub raw: String,
    /// When it arrived, counted from the start of the flow.
    pub at: Duration,
    /// How it travelled. `remote` is the peer's end.
    pub flow: Flow,
}

/// The text between the first `start` and the next `end`.
pub fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

/// Joins a start line, header lines and `(media type, content)` parts into a message.
pub fn compose(start: &str, headers: &[String], parts: &[(String, String)]) -> String {
    let (media_type, body) = match parts {
        [] => (String::new(), String::new()),
        [(media_type, content)] => (format!("Content-Type: {media_type}\r\n"), content.clone()),
        _ => {
            let parts = parts
                .iter()
                .map(|(name, content)| format!("--b\r\nContent-Type: {name}\r\n\r\n{content}\r\n"));
            (
                "Content-Type: multipart/mixed;boundary=b\r\n".to_owned(),
                parts.collect::<String>() + "--b--\r\n",
            )
        }
    };
    format!(
        "{start}\r\n{}\r\n{media_type}Content-Length: {}\r\n\r\n{body}",
        headers.join("\r\n"),
        body.len()
    )
}

impl Text {
    pub fn start_line(&self) -> &str {
        self.raw.lines().next().unwrap_or_default()
    }

    /// `None` for a request.
    pub fn status(&self) -> Option<u16> {
        self.raw.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    /// The Request-URI.
    pub fn uri(&self) -> &str {
        self.start_line().split(' ').nth(1).unwrap_or_default()
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        let lines = self.raw.lines().skip(1).take_while(|line| !line.is_empty());
        lines.filter_map(move |line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
    }

    pub fn headers(&self, name: &str) -> Vec<&str> {
        self.values(name).collect()
    }

    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.values(name).next().unwrap_or_default()
    }

    /// The items of a comma-separated header.
    pub fn list(&self, name: &str) -> Vec<&str> {
        self.headers(name).into_iter().flat_map(|line| line.split(',')).map(str::trim).collect()
    }

    pub fn cseq(&self) -> u32 {
        self.header("CSeq")
            .split(' ')
            .next()
            .and_then(|number| number.parse().ok())
            .unwrap_or_default()
    }

    /// The method in CSeq.
    pub fn method(&self) -> &str {
        self.header("CSeq").rsplit(' ').next().unwrap_or_default()
    }

    pub fn is_request(&self, method: &str) -> bool {
        self.status().is_none() && self.method() == method
    }

    /// A parameter of a header, such as the `tag` of To. Empty if there is none.
    pub fn param(&self, header: &str, name: &str) -> &str {
        let value = self.header(header).split_once(&format!(";{name}=")).map(|(_, rest)| rest);
        value.and_then(|rest| rest.split([';', '>']).next()).unwrap_or_default()
    }

    /// The URI in angle brackets in a header. Empty if there is none.
    pub fn address(&self, header: &str) -> &str {
        between(self.header(header), "<", ">").unwrap_or_default()
    }

    /// The quoted text of each Warning.
    pub fn warnings(&self) -> Vec<&str> {
        self.headers("Warning")
            .into_iter()
            .filter_map(|value| value.split_once('"')?.1.strip_suffix('"'))
            .collect()
    }

    /// The three digits of each MCPTT warning.
    pub fn warning_codes(&self) -> Vec<u16> {
        self.warnings()
            .into_iter()
            .filter_map(|text| text.split(' ').next()?.parse().ok())
            .collect()
    }

    pub fn body(&self) -> &str {
        self.raw.split_once("\r\n\r\n").map_or("", |(_, body)| body)
    }

    /// Each `(media type, content)`, whether the body is multipart or not.
    pub fn parts(&self) -> Vec<(&str, &str)> {
        match self.header("Content-Type").strip_prefix("multipart/mixed;boundary=") {
            None if self.body().is_empty() => Vec::new(),
            None => vec![(self.header("Content-Type"), self.body())],
            Some(boundary) => {
                let pieces = self.body().split(&*format!("--{boundary}")).collect::<Vec<_>>();
                let parts = pieces.into_iter().filter_map(|piece| {
                    piece.strip_prefix("\r\nContent-Type: ")?.strip_suffix("\r\n")
                });
                let cut = parts.filter_map(|part| part.split_once("\r\n\r\n"));
                cut.filter_map(|(head, content)| Some((head.lines().next()?, content))).collect()
            }
        }
    }

    /// The part whose media type holds `name`, such as `"sdp"` or `"conference-info"`. Empty if there is none.
    pub fn part(&self, name: &str) -> &str {
        self.parts()
            .into_iter()
            .find(|(media_type, _)| media_type.contains(name))
            .map_or("", |(_, content)| content)
    }

    /// The rest of the first SDP line that starts so.
    pub fn sdp(&self, start: &str) -> Option<&str> {
        self.part("sdp").lines().find_map(|line| line.strip_prefix(start))
    }

    /// The unwrapped value of an element of mcptt-info.
    pub fn info(&self, element: &str) -> Option<&str> {
        let content =
            between(self.part("mcptt-info"), &format!("<{element}"), &format!("</{element}>"))?
                .split_once('>')?
                .1;
        Some(between(content, ">", "<").unwrap_or(content))
    }

    /// The emergency, alert and imminent peril indicators.
    pub fn indicators(&self) -> [Option<bool>; 3] {
        ["emergency-ind ", "alert-ind ", "imminentperil-ind "].map(|start| {
            let rest = self.part("mcptt-info").split_once(&format!("<{start}"))?.1;
            between(rest, "<mcpttBoolean>", "<").map(|value| value == "true")
        })
    }

    #[track_caller]
    pub fn has(&self, text: &str) -> &Self {
        assert!(self.raw.contains(text), "`{text}` is missing from:\n{self}");
        self
    }

    #[track_caller]
    pub fn lacks(&self, text: &str) -> &Self {
        assert!(!self.raw.contains(text), "`{text}` should not be in:\n{self}");
        self
    }

    /// Checks that it came `seconds` after `start`, give or take what retransmissions may cost.
    #[track_caller]
    pub fn came_after(&self, start: Duration, seconds: f64) -> &Self {
        let taken = self.at.as_secs_f64() - start.as_secs_f64();
        assert!(
            (taken - seconds).abs() < 0.9,
            "it came after {taken} s instead of {seconds} s:\n{self}"
        );
        self
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.raw)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {} [{}]", self.at, self.start_line(), self.header("CSeq"))
    }
}
