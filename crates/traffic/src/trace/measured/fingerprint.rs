//! What forwarding leaves unchanged of a packet.
//!
//! Left out are all headers below IP, the TTL, the DSCP and ECN bits, the flow label, IP options and
//! extension headers, the checksums, and Ethernet's padding and trailers.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::trace::frames::CapturedFrame;
use crate::trace::headers::Transport;
use crate::trace::link_layer::{IPV4, IPV6, Layer, trailer_length};

/// The fixed fields start with two addresses.
const ADDRESSES: usize = 32;
const FIXED: usize = ADDRESSES + 8;
/// A checksum is within so many bytes of the payload.
const MASKED: usize = 20;

/// IPv4, IPv6 and all else. One snap length leaves each a different part of its payload.
pub(super) const FAMILIES: usize = 3;

pub(super) struct Invariants<'a> {
    pub(super) family: usize,
    fixed: [u8; FIXED],
    /// As far as it was captured.
    payload: &'a [u8],
    is_cut: bool,
    /// The IP protocol, if the payload starts with its header.
    protocol: Option<u8>,
}

impl<'a> Invariants<'a> {
    /// Of a `frame` with this innermost layer.
    pub(super) fn of(frame: &CapturedFrame, (kind, data): Layer<'a>) -> Self {
        let is_cut = frame.is_cut;
        let parsed = match kind {
            IPV4 => Self::of_ipv4(data, is_cut),
            IPV6 => Self::of_ipv6(data, is_cut),
            _ => None,
        };
        parsed.unwrap_or_else(|| {
            let mut fixed = [0; FIXED];
            fixed[ADDRESSES..][..2].copy_from_slice(&kind.to_be_bytes());
            // Only IP says where its payload ends.
            let is_whole_ethernet = frame.link_type == 1 && !is_cut;
            let trailer = match is_whole_ethernet {
                true => trailer_length(frame.data),
                false => 0,
            };
            Self {
                family: 2,
                fixed,
                payload: &data[..data.len().saturating_sub(trailer)],
                is_cut,
                protocol: None,
            }
        })
    }

    fn of_ipv4(data: &'a [u8], is_cut: bool) -> Option<Self> {
        let header: &[u8; 20] = data.first_chunk()?;
        let header_length = 4 * usize::from(header[0] & 0xf);
        let total = usize::from(u16::from_be_bytes([header[2], header[3]]));
        let length = total.saturating_sub(header_length);
        // The flag "more fragments" and the offset.
        let fragment = [header[6] & 0x3f, header[7]];
        let mut fixed = [0; FIXED];
        fixed[..8].copy_from_slice(&header[12..]);
        fixed[ADDRESSES..][..2].copy_from_slice(&(length as u16).to_be_bytes());
        fixed[ADDRESSES + 2..][..2].copy_from_slice(&header[4..6]);
        fixed[ADDRESSES + 4..][..2].copy_from_slice(&fragment);
        fixed[ADDRESSES + 6] = header[9];
        let is_first = u16::from_be_bytes(fragment) & 0x1fff == 0;
        let whole = Self {
            family: 0,
            fixed,
            payload: data.get(header_length..).unwrap_or_default(),
            is_cut,
            protocol: is_first.then_some(header[9]),
        };
        Some(whole.of_length(length))
    }

    fn of_ipv6(data: &'a [u8], is_cut: bool) -> Option<Self> {
        let (header, payload): (&[u8; 40], _) = data.split_first_chunk()?;
        let mut fixed = [0; FIXED];
        fixed[..ADDRESSES].copy_from_slice(&header[8..]);
        fixed[ADDRESSES..][..2].copy_from_slice(&header[4..6]);
        let whole = Self {
            family: 1,
            fixed,
            payload,
            is_cut,
            protocol: None,
        };
        let mut this = whole.of_length(u16::from_be_bytes([header[4], header[5]]).into());

        let transport = Transport::after_extensions(header[6].into(), this.payload, true);
        this.payload = transport.data;
        this.protocol = transport
            .protocol
            .filter(|_| !transport.is_later_fragment());
        if let Some(fragment) = transport.fragment {
            let rest = &mut this.fixed[ADDRESSES + 2..];
            rest[..4].copy_from_slice(&fragment.identification.to_be_bytes());
            rest[4..].copy_from_slice(&fragment.offset.to_be_bytes());
        } else {
            this.fixed[ADDRESSES + 2] = header[6];
        }
        Some(this)
    }

    /// With a payload of this `length` by its header. A card that segments leaves that at 0.
    fn of_length(mut self, length: usize) -> Self {
        if length > 0 {
            self.is_cut = self.payload.len() < length;
            self.payload = self.payload.get(..length).unwrap_or(self.payload);
        }
        self
    }

    /// How many bytes of its payload the capture shows, if that is not all.
    pub(super) fn shown(&self) -> Option<usize> {
        self.is_cut.then_some(self.payload.len())
    }

    /// A hash with so many bytes of the payload `compared`.
    pub(super) fn fingerprint(&self, compared: usize) -> u64 {
        let mut payload = self.payload.get(..compared).unwrap_or(self.payload);
        if self.family == 2 {
            // Nothing tells where the padding starts.
            let last = payload.iter().rposition(|&byte| byte != 0);
            payload = &payload[..last.map_or(0, |last| last + 1)];
        }
        let (start, rest) = payload.split_at(payload.len().min(MASKED));
        xxh3_64_with_seed(rest, xxh3_64(&self.head(start)))
    }

    /// A weak one, which survives the translation of addresses and ports. Only IP has those.
    pub(super) fn fingerprint_without_ends(&self) -> Option<u64> {
        let mut head = self.head(self.payload.get(..8).unwrap_or_default());
        head[FIXED..][..4].fill(0);
        (self.family != 2).then(|| xxh3_64(&head[ADDRESSES..]))
    }

    /// A hash of the addresses and the ports.
    pub(super) fn ends(&self) -> u64 {
        let ports = self.payload.get(..4).unwrap_or_default();
        xxh3_64_with_seed(ports, xxh3_64(&self.fixed[..ADDRESSES]))
    }

    /// The fixed fields, and the `start` of the payload without its checksum.
    fn head(&self, start: &[u8]) -> [u8; FIXED + MASKED] {
        let mut head = [0; FIXED + MASKED];
        head[..FIXED].copy_from_slice(&self.fixed);
        head[FIXED..][..start.len()].copy_from_slice(start);
        // ICMP and ICMPv6, TCP, UDP, and SCTP.
        let checksum = match self.protocol {
            Some(1 | 58) => 2..4,
            Some(6) => 16..18,
            Some(17) => 6..8,
            Some(132) => 8..12,
            _ => 0..0,
        };
        head[FIXED..][checksum].fill(0);
        head
    }
}
