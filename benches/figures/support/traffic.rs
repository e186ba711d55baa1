//! Two-party group calls by the thousand, from both ends. SIPp is too slow to overload the server.
//!
//! Nothing is sent twice, so whatever the server drops shows as a call without an answer.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use super::sip::{self, Invite};
use super::{Result, group, user};

/// So many that each call finds its group idle.
const GROUPS: usize = 50_000;
/// Emergencies have groups of their own, since the state outlasts the call. They are taken in turn.
const URGENT_GROUPS: usize = 100;
const BUFFER: usize = 4 << 20;
/// How many calls are started, or datagrams read, before the other gets its go.
const BATCH: usize = 64;
const REST: Duration = Duration::from_micros(500);
/// How long the last calls of a phase are waited for.
const LINGER: Duration = Duration::from_secs(1);

pub struct Traffic {
    caller: UdpSocket,
    member: UdpSocket,
    /// The caller's and the member's. Nobody listens at their ports.
    sdps: [String; 2],
    /// By Call-ID.
    calls: Vec<Call>,
    emergencies: usize,
}

struct Call {
    /// `None` once it is over.
    since: Option<Instant>,
    is_emergency: bool,
}

#[derive(Clone, Copy)]
pub enum Pace {
    PerSecond(f64),
    /// A new call as soon as fewer than so many are open.
    Open(usize),
}

/// What came of the calls of one phase. The counts are of ordinary calls, and of emergencies.
#[derive(Debug, Default)]
pub struct Tally {
    pub offered: [usize; 2],
    pub completed: [usize; 2],
    /// How long each took that was refused with Retry-After.
    pub refusals: Vec<Duration>,
}

impl Traffic {
    pub fn new(ip: Ipv4Addr) -> Result<Self> {
        let socket = || -> Result<UdpSocket> {
            let socket = UdpSocket::bind((ip, 0))?;
            socket2::SockRef::from(&socket).set_recv_buffer_size(BUFFER)?;
            socket.set_nonblocking(true)?;
            Ok(socket)
        };
        let sdps = [6000, 6010].map(|port| sip::sdp(ip, port, Some(port + 2)));
        Ok(Self { caller: socket()?, member: socket()?, sdps, calls: Vec::new(), emergencies: 0 })
    }

    /// The users and groups that the server needs.
    pub fn directory(&self) -> Result<String> {
        let users =
            user("caller", self.caller.local_addr()?) + &user("member", self.member.local_addr()?);
        let groups =
            (0..GROUPS + URGENT_GROUPS).map(|n| group(&format!("pair{n}"), ["caller", "member"]));
        Ok(users + &groups.collect::<String>())
    }

    pub fn run(
        &mut self,
        server: SocketAddrV4,
        pace: Pace,
        emergencies_per_second: f64,
        time: Duration,
    ) -> Result<Tally> {
        self.caller.connect(server)?;
        self.member.connect(server)?;
        let locals = [self.caller.local_addr()?, self.member.local_addr()?];
        let (start, mut tally) = (Instant::now(), Tally::default());
        self.calls.iter_mut().for_each(|call| call.since = None);
        while start.elapsed() < time + LINGER {
            let due = |rate: f64, offered| {
                ((start.elapsed().as_secs_f64() * rate) as usize).saturating_sub(offered)
            };
            let ordinary = match pace {
                Pace::PerSecond(rate) => due(rate, tally.offered[0]),
                Pace::Open(most) => (most + tally.completed[0] + tally.refusals.len())
                    .saturating_sub(tally.offered[0]),
            };
            let starts = [ordinary.min(BATCH), due(emergencies_per_second, tally.offered[1])];
            let starts = if start.elapsed() < time { starts } else { [0; 2] };
            for (kind, count) in starts.into_iter().enumerate() {
                (0..count).try_for_each(|_| self.call(locals[0], kind == 1))?;
                tally.offered[kind] += count;
            }
            let has_more = self.answer(locals[1])? | self.follow(&mut tally)?;
            if !has_more && starts[0] < BATCH {
                std::thread::sleep(REST);
            }
        }
        Ok(tally)
    }

    fn call(&mut self, local: SocketAddr, is_emergency: bool) -> Result<()> {
        let number = self.calls.len();
        self.emergencies += usize::from(is_emergency);
        let group =
            if is_emergency { GROUPS + self.emergencies % URGENT_GROUPS } else { number % GROUPS };
        let (call_id, group, sdp) = (&number.to_string(), &format!("pair{group}"), &self.sdps[0]);
        let invite = Invite {
            local,
            call_id,
            user: "caller",
            group,
            kind: "prearranged",
            is_emergency,
            sdp,
        };
        self.caller.send(invite.write().as_bytes())?;
        self.calls.push(Call { since: Some(Instant::now()), is_emergency });
        Ok(())
    }

    fn answer(&self, local: SocketAddr) -> Result<bool> {
        read_some(&self.member, |request| {
            if !request.starts_with("ACK") {
                self.member.send(sip::accept(request, local, &self.sdps[1]).as_bytes())?;
            }
            Ok(())
        })
    }

    fn follow(&mut self, tally: &mut Tally) -> Result<bool> {
        read_some(&self.caller, |message| {
            let send = |text: String| Ok(self.caller.send(text.as_bytes()).map(drop)?);
            let Some(status) = message.strip_prefix("SIP/2.0 ") else {
                return send(sip::accept(message, self.caller.local_addr()?, ""));
            };
            if status.starts_with('1') {
                return Ok(());
            }
            let [call_id, cseq, retry_after] =
                sip::headers(message, ["Call-ID", "CSeq", "Retry-After"]);
            let call = self.calls.get_mut(call_id.parse::<usize>()?).ok_or("an unknown call")?;
            match (status.starts_with("200"), cseq.ends_with("BYE")) {
                (true, true) => {
                    tally.completed[usize::from(call.is_emergency)] +=
                        usize::from(call.since.take().is_some());
                    Ok(())
                }
                (true, false) => {
                    ["ACK", "BYE"].into_iter().try_for_each(|it| send(sip::follow_up(it, message)))
                }
                (false, true) => Ok(()),
                (false, false) => {
                    let since = call.since.take().filter(|_| !retry_after.is_empty());
                    tally.refusals.extend(since.map(|since| since.elapsed()));
                    send(sip::follow_up("ACK", message))
                }
            }
        })
    }
}

/// Returns whether more may be waiting.
fn read_some(socket: &UdpSocket, mut handle: impl FnMut(&str) -> Result<()>) -> Result<bool> {
    let mut buffer = [0; 4096];
    for _ in 0..4 * BATCH {
        match socket.recv(&mut buffer) {
            Ok(length) => handle(str::from_utf8(&buffer[..length])?)?,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(true)
}
