//! A DNS server on loopback (RFC 1035 4, RFC 2782). It shares no code with the server's resolver.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use super::LOCALHOST;

pub enum Record {
    A(Ipv4Addr),
    /// Priority, port and target.
    Srv(u16, u16, &'static str),
    /// Any question about the name goes unanswered.
    Silence,
}

pub struct NameServer(SocketAddr);

impl NameServer {
    pub fn start(zone: Vec<(&'static str, Record)>) -> Self {
        let socket = UdpSocket::bind(LOCALHOST).unwrap();
        let server = Self(socket.local_addr().unwrap());
        std::thread::spawn(move || {
            let mut query = [0; 1500];
            while let Ok((length @ 1.., from)) = socket.recv_from(&mut query) {
                if let Some(response) = answer(&zone, &query[..length]) {
                    socket.send_to(&response, from).unwrap();
                }
            }
        });
        server
    }

    /// The key of `[sip]` that has the daemon ask this server and no other.
    pub fn toml(&self) -> String {
        format!("name_servers = '{}'\n", self.0)
    }
}

impl Drop for NameServer {
    /// An empty datagram ends the thread.
    fn drop(&mut self) {
        let _ = UdpSocket::bind(LOCALHOST).and_then(|socket| socket.send_to(&[], self.0));
    }
}

fn labels(name: &str) -> Vec<u8> {
    name.split('.').chain([""]).flat_map(|it| [&[it.len() as u8], it.as_bytes()].concat()).collect()
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn answer(zone: &[(&str, Record)], query: &[u8]) -> Option<Vec<u8>> {
    let name_end = 12 + query[12..].iter().position(|&byte| byte == 0)? + 1;
    let (name, kind) = (&query[12..name_end], query[name_end + 1]);
    let (mut exists, mut answers) = (false, Vec::new());
    for (_, record) in zone.iter().filter(|(owner, _)| labels(owner).eq_ignore_ascii_case(name)) {
        exists = true;
        let data = match (record, kind) {
            (Record::Silence, _) => return None,
            (Record::A(ip), 1) => ip.octets().to_vec(),
            (Record::Srv(priority, port, target), 33) => {
                [words(&[*priority, 1, *port]), labels(target)].concat()
            }
            _ => continue,
        };
        // The name in the question, the type, class IN, a TTL of a minute and the length.
        answers.push([words(&[0xC00C, kind.into(), 1, 0, 60, data.len() as u16]), data].concat());
    }
    // An authoritative response, with "no such name" if that is so.
    let flags = if exists { 0x8580 } else { 0x8583 };
    let header = words(&[flags, 1, answers.len() as u16, 0, 0]);
    Some([&query[..2], &header, &query[12..name_end + 4], &answers.concat()].concat())
}
