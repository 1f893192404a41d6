import * as network from './network-steps.ts';
import type { Outline } from './outline.ts';
import type { Span, SpanKind } from './span.ts';
import * as tunnel from './tunnel-steps.ts';

/** Measures a span's header, and returns the kind of what follows it. */
export type Step = (span: Span, outline: Outline) => SpanKind | undefined;

export const STEPS: Readonly<Record<SpanKind, Step>> = {
  ethernet: network.overEthernet,
  arp: network.overArp,
  'zero-pass': network.overZeroPass,
  'zero-pass-ipv6': network.overZeroPassIpv6,
  ipv4: network.overIp,
  ipv6: network.overIp,
  tcp: network.overTcp,
  udp: network.overUdp,
  sctp: network.overSctp,
  icmp: network.overIcmp,
  icmpv6: network.overIcmp,
  'lisp-control': network.overLispControl,
  gte: network.overRest,
  fragment: network.overRest,
  payload: network.overRest,
  gre: tunnel.overGre,
  etherip: tunnel.overEtherIp,
  nsh: tunnel.overNsh,
  lisp: tunnel.overLisp,
  'lisp-l2': tunnel.overLispL2,
  'lisp-gpe': tunnel.overLispGpe,
  'lisp-compact': tunnel.overCompact,
  'lisp-compact2': tunnel.overCompact,
  'compact-tcp': tunnel.overCompactTcp,
  shim: tunnel.overShim,
  gue: tunnel.overGue,
  gue1: tunnel.overGue,
  vxlan: tunnel.overVxlan,
  'vxlan-gpe': tunnel.overVxlanGpe,
  geneve: tunnel.overGeneve,
};
