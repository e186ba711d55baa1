//! A chat group for each stream. All join over SIP, and the talker takes the floor.

use std::net::SocketAddr;

use super::load::{Load, Stream};
use crate::support::sip::{self, Invite, port_of};
use crate::support::{Daemon, Result, group};

/// A message of floor control, and the one that answers it (TS 24.380 8.2.2).
pub const REQUEST_AND_GRANTED: [u8; 2] = [0, 1];
pub const RELEASE_AND_IDLE: [u8; 2] = [4, 5];

fn users(stream: &Stream) -> impl Iterator<Item = String> {
    (0..=stream.listeners.len()).map(|number| format!("user{}-{number}", stream.ssrc))
}

/// The talkers keep the floor throughout, also while they are silent.
pub fn config(load: &Load) -> String {
    let groups = load
        .streams
        .iter()
        .map(|it| group(&format!("group{}", it.ssrc), users(it)) + "kind = 'chat'\n");
    format!("[floor]\nt1 = '1m'\nt2 = '10m'\n{}", groups.collect::<String>())
}

/// Returns where the talker of each stream sends speech to.
pub fn set_up(daemon: &Daemon, load: &Load) -> Result<Vec<SocketAddr>> {
    let (socket, mut inputs) = (sip::socket(load.ip)?, Vec::new());
    socket.connect(daemon.sip)?;
    for stream in &load.streams {
        let (local, group) = (socket.local_addr()?, &format!("group{}", stream.ssrc));
        for (user, client) in
            users(stream).zip([&stream.talker].into_iter().chain(&stream.listeners))
        {
            let (user, sdp) = (&user, &client.sdp(load.ip, true)?);
            let invite = Invite {
                local,
                call_id: user,
                user,
                group,
                kind: "chat",
                is_emergency: false,
                sdp,
            };
            socket.send(invite.write().as_bytes())?;
            let ok = sip::confirm(&socket, user)?;
            client.floor.connect(daemon.host.port(port_of("application", &ok)?))?;
            if std::ptr::eq(client, &stream.talker) {
                inputs.push(daemon.host.port(port_of("audio", &ok)?).into());
            }
        }
        exchange(stream, REQUEST_AND_GRANTED)?;
    }
    Ok(inputs)
}

pub fn floor_message(stream: &Stream, subtype: u8) -> Vec<u8> {
    [[0x80 | subtype, 204, 0, 2], stream.ssrc.to_be_bytes(), *b"MCPT"].concat()
}

pub fn exchange(stream: &Stream, [ours, theirs]: [u8; 2]) -> Result<()> {
    stream.talker.floor.send(&floor_message(stream, ours))?;
    let is_answer = |message: &[u8]| message.first().is_some_and(|first| first & 0x0f == theirs);
    sip::receive(&stream.talker.floor, "answer from floor control", is_answer).map(drop)
}
