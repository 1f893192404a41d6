export { Adopter } from './adopter.ts';
export { type CaptureHeaderName, dissectCaptureHeader } from './dissect/capture-header.ts';
export { type DissectOptions, dissect } from './dissect/dissect.ts';
export type { Field, Layer } from './dissect/layer.ts';
export { GteStreams } from './gte-streams.ts';
export {
  CAUSES,
  type Cause,
  type ChecksumVerdict,
  type Finding,
  type PacketVerdict,
  verdictOf,
} from './judge/findings.ts';
export { ChecksumJudge } from './judge/judge.ts';
export { guessCompactForm, guessCompactPrefixLength } from './outline/compact-guess.ts';
export type { PacketOptions } from './outline/start.ts';
export { Walker } from './outline/walker.ts';
