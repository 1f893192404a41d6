// What a record starts with, by its link type (tcpdump.org/linktypes.html). This entry point is internal.
//
//   Ethernet   destination:48 | source:48 | EtherType:16
//   loopback   address family:32, in either byte order
//   cooked     direction:16 | device type:16 | address length:16 | address:64 | EtherType:16
//   cooked 2   EtherType:16 | 0:16 | interface:32 | device type:16 | direction:8 | address length:8 | address:64
//   NFLOG      address family:8 | version:8 | group:16 | { length:16 | type:16 | value }, in the host's order
//   PKTAP      length:32 | record type:32 | link type:32 | interface:192 | flags:32 | ..., low bytes first
//   Cisco HDLC address:8 | control:8 | EtherType:16

export const LinkType = {
  null: 0,
  ethernet: 1,
  ppp: 9,
  /** Raw IP under the number that most systems use for it internally. */
  rawLegacy: 12,
  rawOpenBsd: 14,
  pppHdlc: 50,
  raw: 101,
  ciscoHdlc: 104,
  loop: 108,
  linuxCooked: 113,
  /** PKTAP under the number that Apple's systems write. Elsewhere this one is free for private use. */
  pktapApple: 149,
  pppWithDirection: 204,
  ipv4: 228,
  ipv6: 229,
  nflog: 239,
  pktap: 258,
  linuxCooked2: 276,
} as const;

export const Cooked = {
  direction: 0,
  device: 2,
  addressLength: 4,
  address: 6,
  type: 14,
  length: 16,
} as const;
export const Cooked2 = {
  type: 0,
  interface: 4,
  device: 8,
  direction: 10,
  addressLength: 11,
  address: 12,
  length: 20,
} as const;
export const Pktap = { linkType: 8, interface: 12, flags: 36, length: 108 } as const;

export const ETHER_TYPE_IPV4 = 0x0800;
export const ETHER_TYPE_IPV6 = 0x86dd;
const ETHER_TYPE_VLAN = 0x8100;

const FAMILY_IPV4 = 2;
/** Linux, Windows, NetBSD and OpenBSD, FreeBSD, and macOS each have their own number for IPv6. */
const FAMILIES_IPV6 = [10, 23, 24, 28, 30];
const WORD = 4;
const COOKED_OUTGOING = 4;
const DEVICE_LOOPBACK = 772;
const NflogType = { packetHeader: 1, payload: 9 } as const;
/** By netfilter hook. Forwarding and postrouting see packets of both kinds. */
const HOOK_DIRECTIONS: readonly (Direction | undefined)[] = ['in', 'in', undefined, 'out'];
const PktapFlag = { incoming: 0x1, outgoing: 0x2, version2: 0x80000 } as const;
const Pktap2 = { length: 0, linkType: 6 } as const;

/** `loop`: on the loopback device, so the packet never meets a NIC. */
export type Direction = 'in' | 'out' | 'loop';

/**
 * What the capturing system put before the packet, or in place of its link's header.
 * One object serves for record after record. Its offsets count from the record's first byte.
 */
export class LinkHeader {
  name: 'none' | 'loopback' | 'cooked' | 'cooked2' | 'nflog' | 'pktap' | 'hdlc' | 'direction' = 'none';
  /** It exceeds the record's length if the record ends inside the header. */
  length = 0;
  /** What follows. A number is an EtherType, or one of Linux's own protocol numbers below those, or 0 for neither. */
  next: 'ethernet' | 'ip' | 'ppp' | number = 0;
  direction: Direction | undefined;
  /** The kernel's index of the device on which the packet was seen, or 0 if the header does not say. */
  device = 0;
  /** Where the sender's link address is, or 0. */
  source = 0;
  /** Where the packet ends if more follows it, or else 0. */
  end = 0;
  #bytes: Uint8Array = new Uint8Array(0);
  #start = 0;
  #captured = 0;

  /** Reads the header of the record in `bytes[start, limit)`. Returns false for a link type that is not known. */
  read(linkType: number, bytes: Uint8Array, start = 0, limit: number = bytes.length): boolean {
    this.direction = undefined;
    this.device = 0;
    this.source = 0;
    this.end = 0;
    if (linkType === LinkType.ethernet) return this.#is('none', 0, 'ethernet');
    this.#bytes = bytes;
    this.#start = start;
    this.#captured = limit - start;
    switch (linkType) {
      case LinkType.raw:
      case LinkType.rawLegacy:
      case LinkType.rawOpenBsd:
      case LinkType.ipv4:
      case LinkType.ipv6:
        return this.#is('none', 0, 'ip');
      case LinkType.ppp:
      case LinkType.pppHdlc:
        // Cisco's routers label their own framing as PPP, and its address tells the two apart.
        if ((this.#byte(0) & 0x7f) !== 0x0f) return this.#is('none', 0, 'ppp');
        return this.#is('hdlc', WORD, this.#uint16(2));
      case LinkType.pppWithDirection:
        this.direction = this.#byte(0) ? 'out' : 'in';
        return this.#is('direction', 1, 'ppp');
      case LinkType.ciscoHdlc:
        return this.#is('hdlc', WORD, this.#uint16(2));
      case LinkType.null:
      case LinkType.loop:
        return this.#is('loopback', WORD, etherTypeOfFamily(this.#byte(0) || this.#byte(WORD - 1)));
      case LinkType.linuxCooked:
        return this.#readCooked('cooked', Cooked, this.#uint16(Cooked.direction));
      case LinkType.linuxCooked2:
        this.device =
          ((this.#uint16(Cooked2.interface) & 0x7fff) << 16) | this.#uint16(Cooked2.interface + 2);
        return this.#readCooked('cooked2', Cooked2, this.#byte(Cooked2.direction));
      case LinkType.nflog:
        return this.#readNflog();
      case LinkType.pktap:
      case LinkType.pktapApple:
        return this.#readPktap();
      default:
        this.#is('none', 0, 0);
        return false;
    }
  }

  #is(name: LinkHeader['name'], length: number, next: LinkHeader['next']): true {
    this.name = name;
    this.length = length;
    this.next = next;
    return true;
  }

  #readCooked(name: 'cooked' | 'cooked2', fields: typeof Cooked | typeof Cooked2, packetType: number): true {
    const etherType = this.#uint16(fields.type);
    this.direction = packetType === COOKED_OUTGOING ? 'out' : 'in';
    if (this.#uint16(fields.device) === DEVICE_LOOPBACK) this.direction = 'loop';
    this.source = fields.address;
    const next = this.#hasStrayTag(fields.length, etherType) ? ETHER_TYPE_VLAN : etherType;
    return this.#is(name, fields.length, next);
  }

  /** `tcpdump -i any` can name the protocol inside a VLAN tag, and yet leave the tag's last four bytes in. */
  #hasStrayTag(at: number, etherType: number): boolean {
    if (etherType !== ETHER_TYPE_IPV4 && etherType !== ETHER_TYPE_IPV6) return false;
    const tagType = this.#uint16(at + 2);
    if (etherTypeOfVersion(this.#byte(at)) !== etherType)
      return tagType === etherType || tagType === ETHER_TYPE_VLAN;
    // A tag can pass for the start of an IP header, but only of one that claims 2,048 bytes or more.
    const isShort = this.#captured - at < ETHER_TYPE_IPV4;
    return tagType === etherType && isShort && etherTypeOfVersion(this.#byte(at + WORD)) === etherType;
  }

  #readNflog(): true {
    let next = etherTypeOfFamily(this.#byte(0));
    for (let at = WORD; at + WORD <= this.#captured; ) {
      // Types are small, so the zero byte of one shows the byte order.
      const isLowFirst = this.#byte(at + 2) !== 0;
      const length = this.#uint16(at, isLowFirst);
      const type = this.#uint16(at + 2, isLowFirst);
      if (length < WORD) break;
      if (type === NflogType.payload) {
        this.end = at + length;
        return this.#is('nflog', at + WORD, next);
      }
      if (type === NflogType.packetHeader) {
        next ||= this.#uint16(at + WORD);
        this.direction = HOOK_DIRECTIONS[this.#byte(at + WORD + 2)];
      }
      at += Math.ceil(length / WORD) * WORD;
    }
    return this.#is('nflog', this.#captured, 'ip');
  }

  #readPktap(): true {
    const flags = this.#uint16(Pktap.flags, true) | (this.#uint16(Pktap.flags + 2, true) << 16);
    const isVersion2 = (flags & PktapFlag.version2) !== 0;
    const length = isVersion2 ? this.#byte(Pktap2.length) : Math.max(Pktap.length, this.#uint16(0, true));
    const linkType = this.#uint16(isVersion2 ? Pktap2.linkType : Pktap.linkType, true);
    const isNested = linkType === LinkType.pktap || linkType === LinkType.pktapApple;
    this.read(isNested ? -1 : linkType, this.#bytes, this.#start + length, this.#start + this.#captured);
    this.direction = flags & PktapFlag.outgoing ? 'out' : flags & PktapFlag.incoming ? 'in' : undefined;
    this.source = 0;
    this.end = 0;
    return this.#is('pktap', length + this.length, this.next);
  }

  /** Bytes that the record lacks read as zero. */
  #byte(at: number): number {
    return at < this.#captured ? (this.#bytes[this.#start + at] ?? 0) : 0;
  }

  #uint16(at: number, isLowFirst = false): number {
    const first = this.#byte(at);
    const second = this.#byte(at + 1);
    return isLowFirst ? first | (second << 8) : (first << 8) | second;
  }
}

export function uint16At(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

/** The EtherType of an IP packet that starts with `byte`, or 0. */
export function etherTypeOfVersion(byte = 0): number {
  const version = byte >> 4;
  if (version === 4) return ETHER_TYPE_IPV4;
  return version === 6 ? ETHER_TYPE_IPV6 : 0;
}

function etherTypeOfFamily(family: number): number {
  if (family === FAMILY_IPV4) return ETHER_TYPE_IPV4;
  return FAMILIES_IPV6.includes(family) ? ETHER_TYPE_IPV6 : 0;
}
