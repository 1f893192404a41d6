// Every protocol that is read. To add one, write its entry and list it here.

import type { Entry } from '../walk/entry.ts';
import { arpEntry } from './link/arp.ts';
import { ethernetEntry, vlanEntry } from './link/ethernet.ts';
import { llcEntry } from './link/llc.ts';
import { mplsEntry } from './link/mpls.ts';
import { pbbEntry } from './link/pbb.ts';
import { pppEntry, pppoeEntry } from './link/ppp.ts';
import { vnTagEntry } from './link/vn-tag.ts';
import { zeroPassEntry, zeroPassIpv6Entry } from './link/zero-pass.ts';
import { ahEntry } from './network/ah.ts';
import { icmpEntry, icmpv6Entry } from './network/icmp.ts';
import { igmpEntry } from './network/igmp.ts';
import { ipv4Entry } from './network/ipv4.ts';
import { ipv6Entry } from './network/ipv6.ts';
import { lispControlEntry } from './network/lisp-control.ts';
import { pimEntry } from './network/pim.ts';
import { vrrpEntry } from './network/vrrp.ts';
import { PLANE_ENTRIES } from './planes/table.ts';
import { dccpEntry } from './transport/dccp.ts';
import { sctpEntry } from './transport/sctp.ts';
import { tcpEntry } from './transport/tcp.ts';
import { udpEntry, udpLiteEntry } from './transport/udp.ts';
import { erspanEntry } from './wrappers/erspan.ts';
import { etherIpEntry } from './wrappers/etherip.ts';
import { gtpEntry } from './wrappers/gtp-u.ts';
import { l2tpEntry } from './wrappers/l2tp.ts';
import { nshEntry } from './wrappers/nsh.ts';
import { teredoEntry } from './wrappers/teredo.ts';
import { UNREAD_TUNNELS } from './wrappers/unread.ts';
import { wccpEntry } from './wrappers/wccp.ts';

export const ENTRIES: readonly Entry[] = [
  ...[ethernetEntry, vlanEntry, llcEntry, pbbEntry, vnTagEntry, pppEntry, pppoeEntry, mplsEntry, arpEntry],
  ...[zeroPassEntry, zeroPassIpv6Entry],
  ...[
    ipv4Entry,
    ipv6Entry,
    ahEntry,
    icmpEntry,
    icmpv6Entry,
    igmpEntry,
    pimEntry,
    vrrpEntry,
    lispControlEntry,
  ],
  ...[tcpEntry, udpEntry, udpLiteEntry, sctpEntry, dccpEntry],
  ...Object.values(PLANE_ENTRIES),
  ...[erspanEntry, etherIpEntry, gtpEntry, l2tpEntry, nshEntry, teredoEntry, wccpEntry],
  ...UNREAD_TUNNELS,
];
