//! Choosing packets of a capture by address, port and protocol.

use std::net::IpAddr;

use fluidgps_engine::Invalid;
use ipnet::IpNet;

use super::headers::{Headers, has_ports};

/// Which end of a packet a condition looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    /// The sender.
    Source,
    /// The receiver.
    Destination,
    /// At least one of them.
    Either,
}

impl Endpoint {
    fn of<T>(self, pair: &[T; 2]) -> &[T] {
        match self {
            Self::Source => &pair[..1],
            Self::Destination => &pair[1..],
            Self::Either => pair,
        }
    }
}

/// Conditions that a packet must all meet. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    networks: Vec<(Endpoint, Vec<IpNet>)>,
    ports: Vec<(Endpoint, Vec<u16>)>,
    protocols: Vec<u8>,
}

const PROTOCOLS: [(&str, u8); 8] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("gre", 47),
    ("esp", 50),
    ("icmpv6", 58),
    ("sctp", 132),
];

impl Filter {
    /// Asks for one of these IPv4 or IPv6 addresses or networks, such as `10.0.0.0/8`.
    ///
    /// # Errors
    /// If one is neither.
    pub fn require_address(&mut self, endpoint: Endpoint, any_of: &[&str]) -> Result<(), Invalid> {
        let parse = |text: &&str| {
            let network = text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                Invalid::new(format!(
                    "{text:?} is not an address; write one like 10.0.0.1, 10.0.0.0/8 or fe80::1"
                ))
            })
        };
        self.networks.push((
            endpoint,
            any_of.iter().map(parse).collect::<Result<_, _>>()?,
        ));
        Ok(())
    }

    /// Asks for one of these TCP, UDP or SCTP ports.
    pub fn require_port(&mut self, endpoint: Endpoint, any_of: &[u16]) {
        self.ports.push((endpoint, any_of.to_vec()));
    }

    /// Adds an IP protocol, by name or number, to those that pass.
    ///
    /// # Errors
    /// If it is unknown.
    pub fn allow_protocol(&mut self, protocol: &str) -> Result<(), Invalid> {
        let named = PROTOCOLS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(protocol))
            .map(|known| known.1);
        let names = PROTOCOLS.map(|known| known.0).join(", ");
        let unknown = || {
            Invalid::new(format!(
                "{protocol:?} is not a protocol; use {names}, or a number up to 255"
            ))
        };
        self.protocols
            .push(named.or(protocol.parse().ok()).ok_or_else(unknown)?);
        Ok(())
    }

    /// Whether a packet passes; `None` if that depends on what the capture does not show.
    #[inline]
    pub(super) fn judge(&self, headers: &Headers) -> Option<bool> {
        let (addresses, protocol, ports) = match headers {
            _ if self.networks.is_empty() && self.ports.is_empty() && self.protocols.is_empty() => {
                return Some(true);
            }
            Headers::Ip {
                addresses,
                protocol,
                ports,
            } => (addresses, protocol, ports),
            Headers::NotIp => return Some(false),
            Headers::Unreadable => return None,
        };
        let within = |networks: &[IpNet], address: &IpAddr| {
            networks.iter().any(|network| network.contains(address))
        };
        let by_address = self.networks.iter().all(|(end, networks)| {
            end.of(addresses)
                .iter()
                .any(|address| within(networks, address))
        });
        let by_protocol = if self.protocols.is_empty() {
            Some(true)
        } else {
            protocol.map(|p| self.protocols.contains(&p))
        };
        let by_port = match ports {
            _ if self.ports.is_empty() => Some(true),
            Some(ports) => Some(
                self.ports
                    .iter()
                    .all(|(end, wanted)| end.of(ports).iter().any(|p| wanted.contains(p))),
            ),
            None => protocol
                .filter(|&protocol| !has_ports(protocol))
                .map(|_| false),
        };
        let answers = [Some(by_address), by_protocol, by_port];
        if answers.contains(&Some(false)) {
            Some(false)
        } else {
            by_protocol.and(by_port)
        }
    }
}
