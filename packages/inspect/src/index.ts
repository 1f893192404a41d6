export { Adopter } from './adopter.ts';
export { type DissectOptions, dissect, dissectCaptureHeader } from './dissect/dissect.ts';
export type { Field, Layer } from './dissect/layer.ts';
export { Frame, frameOf, type Naming } from './frame.ts';
export { type GteMessage, GteStreams, type StreamProgress } from './gte-streams.ts';
export { CAUSES, type Cause, type Explanation, type Verdict } from './judge/causes.ts';
export {
  type Finding,
  isBad,
  isPartial,
  note,
  PACKET_VERDICTS,
  type PacketVerdict,
  verdictOf,
} from './judge/finding.ts';
export { ChecksumJudge } from './judge/judge.ts';
export { seedIn } from './judge/sums.ts';
export { guessCompactPrefixLength, readCompactFlow } from './protocols/planes/compact-guess.ts';
export { CaptureReassembler, type Datagram } from './reassembler.ts';
export type { Piece } from './walk/entry.ts';
export { Outline } from './walk/outline.ts';
export type { PacketOptions } from './walk/packet-options.ts';
export type { Span } from './walk/span.ts';
export { TUNNEL_NAMES, TunnelFinder } from './walk/tunnel-finder.ts';
export { Walker } from './walk/walker.ts';
