import { compact, geneve, gre, gue, lisp, nsh, Protocol, shim, tcp, vxlan } from '@underpass/codecs/wire';
import { guessCompactForm, readCompactFlow } from './compact-guess.ts';
import { kindOfIpVersion, kindOfNextProtocol } from './kinds.ts';
import { COMPACT_TCP_SHIFT, RemotePair } from './layouts.ts';
import { announceEtherType, announceProtocol, claimMeasured } from './network-steps.ts';
import type { Outline } from './outline.ts';
import type { Span, SpanKind } from './span.ts';

type Next = SpanKind | undefined;

const gueLayout = new gue.Layout();

function announceNextProtocol(outline: Outline, at: number): SpanKind {
  outline.nextType = outline.view.getUint8(at);
  return kindOfNextProtocol(outline.nextType);
}

/** Notes the pairs in `[start, end)`, whose numbers count from `origin`. */
function addRemotePairs(outline: Outline, start: number, end: number, origin: number): void {
  const { view } = outline;
  for (let at = start; at + RemotePair.length <= end; at += RemotePair.length) {
    outline.addRemoteChecksum(
      origin + view.getUint16(at + RemotePair.start),
      origin + view.getUint16(at + RemotePair.offset),
    );
  }
}

/** Four planes share LISP's port, so this names the span after the one that it finds. */
export function overLisp(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (span.start === span.limit || !(view.getUint8(span.start) & lisp.Flag.protocol)) {
    return span.claim(lisp.HEADER_LENGTH) ? kindOfIpVersion(view, span.payload, span.limit) : undefined;
  }
  const nextProtocol = span.start + lisp.Field.nextProtocol;
  const namesNothing =
    nextProtocol < span.limit && kindOfNextProtocol(view.getUint8(nextProtocol)) === 'payload';
  const form = namesNothing && span.ip.version === 6 ? guessCompactForm(view, span.ip.source) : undefined;
  if (form === undefined) {
    span.kind = 'lisp-gpe';
    return overLispGpe(span, outline);
  }
  span.kind = form === 1 ? 'lisp-compact' : 'lisp-compact2';
  return overCompact(span, outline);
}

export function overLispGpe(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!span.claim(lisp.HEADER_LENGTH)) return undefined;
  if (!(view.getUint8(span.start) & lisp.Flag.protocol))
    return kindOfIpVersion(view, span.payload, span.limit);
  return announceNextProtocol(outline, span.start + lisp.Field.nextProtocol);
}

export function overLispL2(span: Span): Next {
  return span.claim(lisp.HEADER_LENGTH) ? 'ethernet' : undefined;
}

export function overCompact(span: Span, { view }: Outline): Next {
  const form = span.kind === 'lisp-compact' ? 1 : 2;
  if (!span.claim(compact.lispHeaderLength(form))) return undefined;
  if (span.ip.version !== 6) return span.refuse();
  const flow = readCompactFlow(view, span.ip.source, form);
  if (flow.fragment) return 'fragment';
  return flow.protocol === Protocol.tcp ? 'compact-tcp' : 'payload';
}

export function overCompactTcp(span: Span, { view }: Outline): Next {
  if (!span.claim(compact.TRUNCATED_TCP_LENGTH)) return undefined;
  const options =
    (view.getUint8(span.start + tcp.Field.dataOffset - COMPACT_TCP_SHIFT) >> 4) * 4 - tcp.HEADER_LENGTH;
  if (options < 0) return span.refuse();
  return span.claim(compact.TRUNCATED_TCP_LENGTH + options) ? 'payload' : undefined;
}

export function overShim(span: Span, outline: Outline): Next {
  if (!claimMeasured(span, shim.length(outline.view, span.start, span.limit))) return undefined;
  if (span.type === shim.NextProtocol.remoteChecksum) {
    addRemotePairs(outline, span.start + shim.Field.body, span.payload, outline.lastTunnelStart());
  }
  return announceNextProtocol(outline, span.start + shim.Field.nextProtocol);
}

export function overNsh(span: Span, outline: Outline): Next {
  if (!claimMeasured(span, nsh.headerLength(outline.view, span.start, span.limit))) return undefined;
  const kind = announceNextProtocol(outline, span.start + nsh.Field.nextProtocol);
  return kind === 'shim' ? 'payload' : kind;
}

export function overVxlan(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!span.claim(vxlan.HEADER_LENGTH)) return undefined;
  if (view.getUint16(span.start) & vxlan.Flag.remoteChecksum) {
    const start = span.payload + vxlan.remoteStart(view, span.start);
    outline.addRemoteChecksum(start, start + vxlan.remoteOffset(view, span.start));
  }
  return 'ethernet';
}

export function overVxlanGpe(span: Span, outline: Outline): Next {
  if (!span.claim(vxlan.HEADER_LENGTH)) return undefined;
  const namesProtocol = outline.view.getUint16(span.start) & vxlan.GpeFlag.protocol;
  return namesProtocol ? announceNextProtocol(outline, span.start + vxlan.Field.nextProtocol) : 'ethernet';
}

export function overGeneve(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!claimMeasured(span, geneve.headerLength(view, span.start, span.limit))) return undefined;
  if (geneve.version(view, span.start) !== 0) return span.refuse();
  for (let at = span.start + geneve.HEADER_LENGTH; at < span.payload; at += geneve.optionLength(view, at)) {
    const end = at + geneve.optionLength(view, at);
    if (end > span.payload) return span.refuse();
    if (geneve.isOption(view, at, geneve.REMOTE_CHECKSUM_OPTION)) {
      addRemotePairs(outline, at + geneve.OptionField.data, end, span.start);
    }
  }
  return announceEtherType(outline, view.getUint16(span.start + geneve.Field.etherType));
}

export function overGre(span: Span, outline: Outline): Next {
  const { view } = outline;
  if (!span.claim(gre.HEADER_LENGTH)) return undefined;
  const flags = view.getUint16(span.start);
  if (!span.claim(gre.headerLength(flags))) return undefined;
  if (flags & gre.UNSUPPORTED_FLAGS) return 'payload';
  if (flags & gre.Flag.checksum && gre.hasRemote(view, span.start)) {
    const start = span.payload + gre.remoteStart(view, span.start);
    outline.addRemoteChecksum(start, start + gre.remoteOffset(view, span.start));
  }
  return announceEtherType(outline, view.getUint16(span.start + gre.Field.etherType));
}

export function overEtherIp(span: Span): Next {
  return span.claim(gue.ETHER_IP_LENGTH) ? 'ethernet' : undefined;
}

/** Variant 1 has no header, so its span is empty. */
export function overGue(span: Span, outline: Outline): Next {
  const { view } = outline;
  const isVariant1 = span.start < span.limit && gue.variant(view, span.start) === 1;
  span.kind = isVariant1 ? 'gue1' : 'gue';
  if (isVariant1) return kindOfIpVersion(view, span.start, span.limit);

  const result = gueLayout.parse(view, span.start, span.limit);
  if (!claimMeasured(span, result === 'ok' ? gueLayout.length : 0)) return undefined;
  const { fragment, transform, remoteChecksum, natChecksum } = gueLayout;
  const fragmentWord = fragment ? view.getUint16(span.start + fragment) : 0;
  outline.nextType = Protocol.none;
  if (fragmentWord & gue.FRAGMENT_OFFSET) return 'fragment';
  if (transform || view.getUint8(span.start) & gue.CONTROL) return 'payload';

  if (fragmentWord & gue.MORE_FRAGMENTS && span.within === 'packet') outline.nextWithin = 'fragment';
  if (natChecksum) outline.nextAddressSum = view.getUint16(span.start + natChecksum);
  if (remoteChecksum) {
    const pair = span.start + remoteChecksum;
    addRemotePairs(outline, pair, pair + RemotePair.length, span.payload);
  }
  const protocol = fragment ? fragment + gue.FragmentField.protocol : gue.Field.protocol;
  return announceProtocol(outline, view.getUint8(span.start + protocol));
}
