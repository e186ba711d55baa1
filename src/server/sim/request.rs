//! A message that a peer is about to send. It starts out right, and a flow changes what it is about.

use std::net::SocketAddr;

use super::text::compose;
use super::{Dialog, Text};

pub const TAGS: &str =
    "+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// The elements of mcptt-info in the order of TS 24.379 F.1, each with its wrapper.
const ELEMENTS: [(&str, &str); 14] = [
    ("mcptt-access-token", "mcpttString"),
    ("session-type", ""),
    ("mcptt-request-uri", "mcpttURI"),
    ("mcptt-calling-user-id", "mcpttURI"),
    ("mcptt-calling-group-id", "mcpttURI"),
    ("emergency-ind", "mcpttBoolean"),
    ("alert-ind", "mcpttBoolean"),
    ("imminentperil-ind", "mcpttBoolean"),
    ("broadcast-ind", ""),
    ("mc-org", ""),
    ("floor-state", ""),
    ("associated-group-id", "mcpttURI"),
    ("originated-by", "mcpttURI"),
    ("mcptt-client-id", "mcpttString"),
];

/// AMR-WB and floor control. The media ports are 30,000 and 40,000 above the peer's SIP port.
pub fn sdp(peer: SocketAddr, floor_params: &str) -> String {
    let (ip, port) = (peer.ip(), u32::from(peer.port()) % 20_000);
    let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
    format!(
        "v=0\r\no=- 1 1 IN {family} {ip}\r\ns=-\r\nc=IN {family} {ip}\r\nt=0 0\r\n\
         m=audio {} RTP/AVP 96\r\ni=speech\r\na=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 mode-change-capability=2\r\na=ptime:20\r\n\
         m=application {} udp MCPTT\r\na=fmtp:MCPTT {floor_params}\r\n",
        port + 30_000,
        port + 40_000,
    )
}

#[must_use = "it does nothing until it is sent"]
pub struct Draft {
    dialog: Dialog,
    start: String,
    headers: Vec<String>,
    parts: Vec<(String, String)>,
    info: Vec<(String, String)>,
    replacements: Vec<(String, String)>,
    /// For a response, its request.
    answers: Option<Text>,
}

impl Draft {
    pub(super) fn new(
        dialog: Dialog,
        start: String,
        headers: Vec<String>,
        answers: Option<Text>,
    ) -> Self {
        Self {
            dialog,
            start,
            headers,
            parts: Vec::new(),
            info: Vec::new(),
            replacements: Vec::new(),
            answers,
        }
    }

    /// Sets the Request-URI.
    pub fn to(mut self, uri: &str) -> Self {
        self.start = format!("{} {uri} SIP/2.0", self.start.split(' ').next().unwrap());
        self
    }

    /// Adds a line such as `"Privacy: id"`.
    pub fn header(mut self, line: &str) -> Self {
        self.headers.push(line.to_owned());
        self
    }

    /// Replaces every line of this header.
    pub fn set_header(self, line: &str) -> Self {
        self.without(line.split(':').next().unwrap()).header(line)
    }

    /// Removes a header, an element of mcptt-info, or the parts whose media type holds `name`.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|line| !line.starts_with(&format!("{name}:")));
        self.info.retain(|(element, _)| element != name && name != "mcptt-info");
        self.parts.retain(|(media_type, _)| !media_type.contains(name));
        self
    }

    /// Sets an element of mcptt-info.
    pub fn info(mut self, element: &str, value: impl ToString) -> Self {
        assert!(
            ELEMENTS.iter().any(|(known, _)| *known == element),
            "<{element}> is not in the table"
        );
        self.info.retain(|(other, _)| other != element);
        self.info.push((element.to_owned(), value.to_string()));
        self
    }

    /// Sets the part of this media type.
    pub fn part(mut self, media_type: &str, content: &str) -> Self {
        self.parts.retain(|(other, _)| other != media_type);
        self.parts.push((media_type.to_owned(), content.to_owned()));
        self
    }

    /// Sets the usual SDP, with these parameters in `a=fmtp:MCPTT`.
    pub fn sdp(self, floor_params: &str) -> Self {
        let sdp = sdp(self.dialog.user.address, floor_params);
        self.part("application/sdp", &sdp)
    }

    /// Asks for an emergency call, with its Resource-Priority.
    pub fn emergency(self, with_alert: bool) -> Self {
        self.info("emergency-ind", true)
            .info("alert-ind", with_alert)
            .set_header("Resource-Priority: mcpttp.15")
    }

    /// Asks for an imminent peril call, with its Resource-Priority.
    pub fn imminent_peril(self) -> Self {
        self.info("imminentperil-ind", true).set_header("Resource-Priority: mcpttp.8")
    }

    /// Replaces text anywhere in the message, which must hold it. Content-Length follows.
    pub fn replace(mut self, old: &str, new: &str) -> Self {
        self.replacements.push((old.to_owned(), new.to_owned()));
        self
    }

    pub fn render(&self) -> String {
        let elements = ELEMENTS.iter().filter_map(|(name, wrapper)| {
            let (_, value) = self.info.iter().find(|(element, _)| element == name)?;
            Some(match *wrapper {
                "" => format!("<{name}>{value}</{name}>"),
                _ => format!("<{name} type=\"Normal\"><{wrapper}>{value}</{wrapper}></{name}>"),
            })
        });
        let elements: String = elements.collect();
        let info = format!(
            "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>"
        );
        let mut parts = self.parts.clone();
        parts.extend(
            (!elements.is_empty())
                .then(|| ("application/vnd.3gpp.mcptt-info+xml".to_owned(), info)),
        );
        let body_len = |raw: &str| raw.split_once("\r\n\r\n").map_or(0, |(_, body)| body.len());
        self.replacements.iter().fold(
            compose(&self.start, &self.headers, &parts),
            |raw, (old, new)| {
                assert!(raw.contains(old), "`{old}` is not in:\n{raw}");
                let changed = raw.replace(old, new);
                changed.replacen(
                    &format!("Length: {}\r\n", body_len(&raw)),
                    &format!("Length: {}\r\n", body_len(&changed)),
                    1,
                )
            },
        )
    }

    /// Sends it, and lets the network settle.
    pub fn send(self) -> Dialog {
        let dialog = self.post();
        dialog.user.lab.network().settle();
        dialog
    }

    /// Sends it without letting anything happen yet, so that it can cross another message.
    pub fn post(self) -> Dialog {
        self.dialog.transmit(self.render(), self.answers.as_ref());
        self.dialog
    }

    /// Sends a request, and returns its final response, which must have this status.
    #[track_caller]
    pub fn gets(self, status: u16) -> Text {
        self.send().expect(status)
    }
}
