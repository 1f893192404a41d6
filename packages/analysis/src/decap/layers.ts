// Which layer of a packet is stripped, and what comes out of it.

import type { PlaneName } from '@underpass/dataplane';
import type { Outline, Span } from '@underpass/inspect';

/**
 * The outermost tunnel over IP, or else the outermost wrapper on the link, such as MPLS.
 * Where the user has named a plane, it is that or nothing.
 */
export function layerToStrip(outline: Outline, named: PlaneName | undefined): Span | undefined {
  let wrapper: Span | undefined;
  for (let depth = 1; depth < outline.count; depth++) {
    const span = outline.at(depth);
    if (span.outer?.within !== 'packet' || span.within === 'quotation') break;
    if (named) {
      if (named === 'nvgre' ? span.kind === 'gre' : span.basis === 'named') return span;
    } else if (span.startsTunnel) {
      return span;
    } else if (span.role === 'wrapper') {
      wrapper ??= span;
    }
  }
  return wrapper && packetIn(outline, wrapper) ? wrapper : undefined;
}

/** The frame or IP packet that a layer carries. For IP in IP, that is the layer itself. */
export function packetIn(outline: Outline, layer: Span): Span | undefined {
  for (let depth = layer.depth; depth < outline.count; depth++) {
    const span = outline.at(depth);
    if (span.within === 'quotation') break;
    if (span.role === 'packet') return span;
  }
  return undefined;
}
