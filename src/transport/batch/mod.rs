//! Many datagrams for one system call, where the system has such a call.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;

#[cfg(target_os = "linux")]
pub(crate) use self::linux::{Receiver, Recipients, Sender};
#[cfg(not(target_os = "linux"))]
pub(crate) use self::portable::{Receiver, Recipients, Sender};

/// How many datagrams one socket may deliver before the others have their go.
const RECEIVE_BATCH: usize = 16;

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    macro_rules! tests_for {
        ($system:ident) => {
            mod $system {
                use super::super::$system::{Receiver, Recipients, Sender};
                use super::*;

                #[test]
                fn a_recipient_that_cannot_be_reached_costs_the_others_nothing() {
                    let [from, to] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
                    let mut recipients = Recipients::default();
                    let good = to.local_addr().unwrap();
                    [good, "[::1]:9".parse().unwrap(), good]
                        .into_iter()
                        .for_each(|address| recipients.push(address));
                    assert_eq!(Sender::default().send(&from, b"hello", &recipients), 1);

                    to.set_nonblocking(true).unwrap();
                    let (mut receiver, mut heard) = (Receiver::new(100), Vec::new());
                    while heard.len() < 2 {
                        receiver.receive(&to, true, |source, bytes| {
                            heard.push((source, bytes.to_vec()))
                        });
                    }
                    assert_eq!(heard, vec![(from.local_addr().unwrap(), b"hello".to_vec()); 2]);
                }
            }
        };
    }

    tests_for!(portable);
    #[cfg(target_os = "linux")]
    tests_for!(linux);
}
