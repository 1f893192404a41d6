export { Examiner, type ExaminerOptions } from './check/examiner.ts';
export type { Part, Report } from './check/report.ts';
export type { Certainty, Group, Row, Summary } from './check/summary.ts';
export { Unwrapper, type UnwrapperOptions } from './decap/unwrapper.ts';
export { type DecodedPacket, Decoder, type Message } from './decode/decoder.ts';
export { recordAt } from './records.ts';
export type { TunnelNames } from './tunnel-names.ts';
