//! The daemon, with a chat group for each stream. All join over SIP, and the talker takes the floor.

use std::fmt::Write;
use std::fs;
use std::net::{SocketAddrV4, UdpSocket};
use std::path::Path;
use std::process::Command;

use crate::load::{Client, Load, Stream, control_socket, port_of, receive};
use crate::relay::Relay;
use crate::support::Result;
use crate::support::loopback::Loopback;

const PSI: &str = "sip:controlling@example.org";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

pub fn start(load: &Load, host: &Loopback, folder: &Path) -> Result<Relay> {
    let listen = host.port(5060);
    // The talkers must keep the floor throughout, also during the other relay's turns.
    let mut config = format!("[sip]\nlisten = '{listen}'\n[floor]\nt1 = '1m'\nt2 = '10m'\n");
    for stream in &load.streams {
        let members: Vec<_> = (0..=stream.listeners.len()).map(|n| user(stream, n)).collect();
        writeln!(config, "[[group]]\nid = '{}'", group(stream))?;
        writeln!(config, "kind = 'chat'\nmembers = {members:?}")?;
    }
    fs::write(folder.join("mcpttd.toml"), config)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_mcpttd"));
    command.env_clear().args(["run", "mcpttd.toml"]);
    let mut relay = Relay::start("mcpttd", &mut command, folder, listen)?;

    let sip = control_socket(load.ip)?;
    sip.connect(listen)?;
    for stream in &load.streams {
        let ok = join(&sip, stream, 0, &stream.talker)?;
        for (number, listener) in (1..).zip(&stream.listeners) {
            join(&sip, stream, number, listener)?;
        }
        take_floor(stream, host.port(port_of("application", &ok)?))?;
        relay.inputs.push(host.port(port_of("audio", &ok)?).into());
    }
    Ok(relay)
}

fn group(stream: &Stream) -> String {
    format!("sip:group{}@example.org", stream.ssrc)
}

fn user(stream: &Stream, number: usize) -> String {
    format!("sip:user{}-{number}@example.org", stream.ssrc)
}

/// Returns the 200.
fn join(sip: &UdpSocket, stream: &Stream, number: usize, client: &Client) -> Result<String> {
    let (local, group, user) = (sip.local_addr()?, group(stream), user(stream, number));
    let (sdp, floor) = (client.sdp()?, client.floor.local_addr()?.port());
    let id = format!("{}-{number}", stream.ssrc);
    let call_id = format!("Call-ID: {id}\r\n");
    let head = |method: &str, uri: &str| {
        format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{method}{id}\r\n\
             Max-Forwards: 70\r\nFrom: <{user}>;tag=a\r\n{call_id}CSeq: 1 {method}\r\n"
        )
    };
    let body = format!(
        "--part\r\nContent-Type: application/sdp\r\n\r\n{sdp}m=application {floor} udp MCPTT\r\n\r\n\
         --part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
         <mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>\
         <session-type>chat</session-type>\
         <mcptt-request-uri><mcpttURI>{group}</mcpttURI></mcptt-request-uri>\
         <mcptt-calling-user-id><mcpttURI>{user}</mcpttURI></mcptt-calling-user-id>\
         </mcptt-Params></mcpttinfo>\r\n--part--\r\n"
    );
    let invite = format!(
        "{}To: <{PSI}>\r\nP-Asserted-Identity: <{user}>\r\n\
         Contact: <sip:ue@{local}>;+g.3gpp.mcptt;{ICSI_TAG}\r\n\
         Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
         Accept-Contact: *;{ICSI_TAG};require;explicit\r\n\
         Content-Type: multipart/mixed;boundary=part\r\nContent-Length: {}\r\n\r\n{body}",
        head("INVITE", PSI),
        body.len()
    );
    sip.send(invite.as_bytes())?;
    let response = String::from_utf8(receive(sip, "answer to an INVITE", |message| {
        !message.starts_with(b"SIP/2.0 1") && String::from_utf8_lossy(message).contains(&call_id)
    })?)?;
    let header = |name| response.lines().find(|line| line.starts_with(name));
    let contact = header("Contact:").and_then(|line| line.split(['<', '>']).nth(1));
    let (Some(_), Some(to), Some(contact)) = (header("SIP/2.0 200"), header("To:"), contact) else {
        return Err(format!("{user} cannot join:\n{response}").into());
    };
    sip.send(format!("{}{to}\r\nContent-Length: 0\r\n\r\n", head("ACK", contact)).as_bytes())?;
    Ok(response)
}

/// Floor Request and Floor Granted (TS 24.380 8.2.4, 8.2.5).
fn take_floor(stream: &Stream, server: SocketAddrV4) -> Result<()> {
    let request = [[0x80, 204, 0, 2], stream.ssrc.to_be_bytes(), *b"MCPT"];
    stream.talker.floor.send_to(request.as_flattened(), server)?;
    let is_granted = |message: &[u8]| message.first().is_some_and(|first| first & 0x0f == 1);
    receive(&stream.talker.floor, "Floor Granted", is_granted).map(drop)
}
