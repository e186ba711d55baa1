//! Just enough SIP to make calls, as text.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::Result;

/// How long a server may take to answer.
const PATIENCE: Duration = Duration::from_secs(5);
const PSI: &str = "sip:controlling@example.org";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";
pub const PAYLOAD_TYPE: u8 = 97;

pub struct Invite<'a> {
    pub local: SocketAddr,
    pub call_id: &'a str,
    pub user: &'a str,
    pub group: &'a str,
    /// `prearranged` or `chat`.
    pub kind: &'a str,
    pub is_emergency: bool,
    pub sdp: &'a str,
}

impl Invite<'_> {
    pub fn write(&self) -> String {
        let Self { local, call_id, user, group, kind, sdp, .. } = self;
        let (priority, indicator) = match self.is_emergency {
            true => (
                "Resource-Priority: mcpttp.15\r\n",
                "<emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>",
            ),
            false => ("", ""),
        };
        let body = format!(
            "--part\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n\
             --part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
             <mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>\
             <session-type>{kind}</session-type>\
             <mcptt-request-uri><mcpttURI>sip:{group}@example.org</mcpttURI></mcptt-request-uri>\
             <mcptt-calling-user-id><mcpttURI>sip:{user}@example.org</mcpttURI></mcptt-calling-user-id>\
             {indicator}</mcptt-Params></mcpttinfo>\r\n--part--\r\n"
        );
        format!(
            "INVITE {PSI} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{call_id}\r\n\
             Max-Forwards: 70\r\nFrom: <sip:{user}@example.org>;tag=a\r\nTo: <{PSI}>\r\n\
             Call-ID: {call_id}\r\nCSeq: 1 INVITE\r\nP-Asserted-Identity: <sip:{user}@example.org>\r\n\
             Contact: <sip:ue@{local}>;+g.3gpp.mcptt;{ICSI_TAG}\r\n{priority}\
             Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
             Accept-Contact: *;{ICSI_TAG};require;explicit\r\n\
             Content-Type: multipart/mixed;boundary=part\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    }
}

pub fn sdp(ip: Ipv4Addr, speech_port: u16, floor_port: Option<u16>) -> String {
    let floor =
        floor_port.map(|port| format!("m=application {port} udp MCPTT\r\n")).unwrap_or_default();
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {speech_port} RTP/AVP {PAYLOAD_TYPE}\r\ni=speech\r\n\
         a=rtpmap:{PAYLOAD_TYPE} AMR-WB/16000/1\r\na=fmtp:{PAYLOAD_TYPE} octet-align=1\r\n{floor}"
    )
}

/// The first value of each header, or nothing.
pub fn headers<'a, const N: usize>(message: &'a str, names: [&str; N]) -> [&'a str; N] {
    let mut values = [""; N];
    for (name, value) in message.lines().skip(1).map_while(|line| line.split_once(": ")) {
        let place = names.iter().position(|own| *own == name);
        place.filter(|&at| values[at].is_empty()).into_iter().for_each(|at| values[at] = value);
    }
    values
}

/// The 200 for a request. That for an INVITE takes `sdp`.
pub fn accept(request: &str, local: SocketAddr, sdp: &str) -> String {
    let [via, from, to, call_id, cseq] = headers(request, ["Via", "From", "To", "Call-ID", "CSeq"]);
    let head = format!(
        "SIP/2.0 200 OK\r\nVia: {via}\r\nFrom: {from}\r\nCall-ID: {call_id}\r\nCSeq: {cseq}\r\nTo: {to}"
    );
    match request.starts_with("INVITE") {
        true => format!(
            "{head};tag=b\r\nContact: <sip:ue@{local}>;+g.3gpp.mcptt;{ICSI_TAG}\r\n\
             Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
            sdp.len()
        ),
        false => head + "\r\nContent-Length: 0\r\n\r\n",
    }
}

/// The ACK for the final response to an INVITE, or the BYE after its 200.
pub fn follow_up(method: &str, response: &str) -> String {
    let [via, from, to, call_id, contact] =
        headers(response, ["Via", "From", "To", "Call-ID", "Contact"]);
    let (uri, branch) = contact.split(['<', '>']).nth(1).map_or((PSI, ""), |uri| (uri, method));
    let cseq = if method == "ACK" { 1 } else { 2 };
    format!(
        "{method} {uri} SIP/2.0\r\nVia: {via}{branch}\r\nMax-Forwards: 70\r\nFrom: {from}\r\nTo: {to}\r\n\
         Call-ID: {call_id}\r\nCSeq: {cseq} {method}\r\nContent-Length: 0\r\n\r\n"
    )
}

/// Waits for the final response to the INVITE of this call, which must be a 200, and confirms it.
pub fn confirm(socket: &UdpSocket, call_id: &str) -> Result<String> {
    let response = String::from_utf8(receive(socket, "answer to an INVITE", |message| {
        let message = String::from_utf8_lossy(message);
        !message.starts_with("SIP/2.0 1") && headers(&message, ["Call-ID"]) == [call_id]
    })?)?;
    if !response.starts_with("SIP/2.0 200") {
        return Err(format!("a call is refused:\n{response}").into());
    }
    socket.send(follow_up("ACK", &response).as_bytes())?;
    Ok(response)
}

/// One that blocks, but not for ever.
pub fn socket(ip: Ipv4Addr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((ip, 0))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(socket)
}

/// The first datagram that is wanted. `what` names it in an error.
pub fn receive(socket: &UdpSocket, what: &str, wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    let (start, mut buffer) = (Instant::now(), [0; 8192]);
    while start.elapsed() < PATIENCE {
        let length = socket.recv(&mut buffer).map_err(|error| format!("no {what}: {error}"))?;
        if wanted(&buffer[..length]) {
            return Ok(buffer[..length].to_vec());
        }
    }
    Err(format!("no {what}").into())
}

/// The port of a medium in a message that carries SDP.
pub fn port_of(medium: &str, message: &str) -> Result<u16> {
    let line = message.split_once(&format!("\nm={medium} "));
    let port = line.and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    Ok(port.filter(|&port| port > 0).ok_or_else(|| format!("no {medium} port in:\n{message}"))?)
}
