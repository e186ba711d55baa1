//! Calls to large groups: how soon all are invited, what a participant costs, and how both grow.

use std::fs;
use std::io::IoSliceMut;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread::sleep;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use crate::support::sip::{self, Invite};
use crate::support::{Daemon, Figure, Loopback, Result, bare, group, quantile, user};

/// Members, and how many calls are measured after the first.
const SIZES: [(usize, usize); 3] = [(100, 41), (1000, 21), (10_000, 5)];
/// In a larger group, several members share each.
const MOST_SOCKETS: usize = 1000;
/// How many answers are under way at once, so that none is lost in the server's socket.
const WINDOW: usize = 50;
/// The members' media ports start here. Nobody listens at them.
const FIRST_PORT: usize = 10_000;
/// Nobody reads for so long for each member, so that a sender never pays for waking a reader.
const QUIET: Duration = Duration::from_micros(40);

struct Crowd {
    ip: Ipv4Addr,
    members: usize,
    caller: UdpSocket,
    sockets: Vec<UdpSocket>,
}

struct Outcome {
    cpu: Duration,
    fan_out: Duration,
    bare: Duration,
    /// What the first call added, once everyone had joined.
    memory: f64,
}

pub fn run() -> Result<Vec<Figure>> {
    let [small, medium, large] = SIZES.map(|(members, calls)| measure(members, calls));
    let (small, medium, large) = (small?, medium?, large?);
    let kilobytes = large.memory / SIZES[2].0 as f64 / 1000.0;
    Ok(vec![
        Figure::ratio(
            "INVITE in to last INVITE out, 1,000 members",
            medium.fan_out,
            "a bare loop",
            medium.bare,
            2.0,
        ),
        Figure::ratio(
            "CPU for a call of 1,000 members",
            medium.cpu,
            "100 members",
            small.cpu,
            12.0,
        ),
        Figure::ratio(
            "CPU for a call of 10,000 members",
            large.cpu,
            "1,000 members",
            medium.cpu,
            12.0,
        ),
        Figure::new("Memory for a participant", format!("{kilobytes:.1} KB"))
            .target("≤ 16 KB", kilobytes <= 16.0),
    ])
}

fn measure(members: usize, calls: usize) -> Result<Outcome> {
    let host = Loopback::claim();
    let crowd = Crowd::new(host.ip, members)?;
    let addresses = crowd.sockets.iter().map(|it| Ok(it.local_addr()?.to_string()));
    let addresses: Vec<_> = addresses.collect::<Result<_>>()?;
    let names = || (0..members).map(|n| format!("member{n}"));
    let users: String =
        names().zip(addresses.iter().cycle()).map(|(name, at)| user(&name, at)).collect();
    // Nothing is repeated while the members answer one after another.
    let mut daemon = Daemon::start(&format!(
        "t1 = '5s'\n[floor]\nc7 = 1\n{users}{}{}ends_with_initiator = true",
        user("caller", crowd.caller.local_addr()?),
        group("crowd", names().chain(["caller".to_owned()])),
    ))?;
    crowd.sockets.iter().chain([&crowd.caller]).try_for_each(|it| it.connect(daemon.sip))?;

    let idle = daemon.program.resident_memory()?;
    let (invites, _) = crowd.invite(0)?;
    let ok = crowd.answer(0, &invites)?;
    let memory = daemon.program.resident_memory()? - idle;
    crowd.hang_up(&ok)?;

    let copy = Crowd::new(host.ip, members)?;
    let copies: Vec<_> =
        copy.sockets.iter().map(|it| Ok(it.local_addr()?.to_string())).collect::<Result<_>>()?;
    fs::write(daemon.folder.path().join(bare::BURST), invites.join(bare::SEPARATOR))?;
    let _bare = bare::start(bare::BURST, host.port(5060), &copies, daemon.folder.path())?;
    copy.caller.connect(host.port(5060))?;

    let [mut cpu, mut fan_out, mut bare] = [(); 3].map(|()| Vec::new());
    for call in 1..=calls {
        let before = daemon.program.cpu_time()?;
        let (invites, time) = crowd.invite(call)?;
        crowd.hang_up(&crowd.answer(call, &invites)?)?;
        cpu.push(daemon.program.cpu_time()? - before);
        fan_out.push(time);
        bare.push(copy.invite(call)?.1);
    }
    eprint!(".");
    let [cpu, fan_out, bare] = [cpu, fan_out, bare].map(|mut samples| quantile(&mut samples, 0.5));
    Ok(Outcome { cpu, fan_out, bare, memory })
}

impl Crowd {
    fn new(ip: Ipv4Addr, members: usize) -> Result<Self> {
        let socket = |_| {
            let socket = sip::socket(ip)?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            Ok(socket)
        };
        let sockets = (0..members.min(MOST_SOCKETS)).map(socket).collect::<Result<_>>()?;
        Ok(Self { ip, members, caller: sip::socket(ip)?, sockets })
    }

    fn each(&self) -> impl Iterator<Item = &UdpSocket> {
        self.sockets.iter().cycle().take(self.members)
    }

    fn sdp(&self, number: usize) -> Result<String> {
        let port = u16::try_from(FIRST_PORT + 2 * number)?;
        Ok(sip::sdp(self.ip, port, Some(port + 1)))
    }

    fn keep_quiet(&self) -> Result<()> {
        sleep(QUIET * u32::try_from(self.members)?);
        Ok(())
    }

    /// Returns each member's INVITE, and how long the last took to come.
    fn invite(&self, call: usize) -> Result<(Vec<String>, Duration)> {
        let (local, call_id, sdp) =
            (self.caller.local_addr()?, &call.to_string(), &self.sdp(self.members)?);
        let invite = Invite {
            local,
            call_id,
            user: "caller",
            group: "crowd",
            kind: "prearranged",
            is_emergency: false,
            sdp,
        };
        let (invite, start) = (invite.write(), SystemTime::now().duration_since(UNIX_EPOCH)?);
        self.caller.send(invite.as_bytes())?;
        self.keep_quiet()?;
        let (invites, times): (_, Vec<_>) =
            self.each().map(receive_timed).collect::<Result<_>>()?;
        Ok((invites, times.into_iter().max().unwrap_or_default().saturating_sub(start)))
    }

    /// Returns the caller's 200.
    fn answer(&self, call: usize, invites: &[String]) -> Result<String> {
        let members: Vec<_> = self.each().zip(invites).enumerate().collect();
        for window in members.chunks(WINDOW) {
            for &(number, (socket, invite)) in window {
                socket.send(
                    sip::accept(invite, socket.local_addr()?, &self.sdp(number)?).as_bytes(),
                )?;
            }
            for (_, (socket, _)) in window {
                sip::receive(socket, "ACK", |message| message.starts_with(b"ACK"))?;
            }
        }
        sip::confirm(&self.caller, &call.to_string())
    }

    fn hang_up(&self, ok: &str) -> Result<()> {
        self.caller.send(sip::follow_up("BYE", ok).as_bytes())?;
        self.keep_quiet()?;
        for (count, socket) in (1..).zip(self.each()) {
            let bye = String::from_utf8(sip::receive(socket, "BYE", |it| it.starts_with(b"BYE"))?)?;
            socket.send(sip::accept(&bye, socket.local_addr()?, "").as_bytes())?;
            if count % WINDOW == 0 {
                sleep(QUIET * WINDOW as u32);
            }
        }
        Ok(())
    }
}

/// An INVITE, and the kernel's time of its arrival.
fn receive_timed(socket: &UdpSocket) -> Result<(String, Duration)> {
    let (mut buffer, mut control) = ([0; 4096], nix::cmsg_space!(TimeSpec));
    let mut slices = [IoSliceMut::new(&mut buffer)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())
            .map_err(|error| format!("a member is not invited: {error}"))?;
    let (length, stamp) = (message.bytes, message.cmsgs()?.next());
    match (stamp, str::from_utf8(&buffer[..length])?) {
        (Some(ControlMessageOwned::ScmTimestampns(at)), text) if text.starts_with("INVITE") => {
            Ok((text.to_owned(), at.into()))
        }
        (_, text) => Err(format!("instead of an INVITE:\n{text}").into()),
    }
}
