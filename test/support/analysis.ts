// The capture tools' work, in this process.
import { Decoder, Examiner, Unwrapper } from '@underpass/analysis';
import { CaptureReader } from '@underpass/capture';
import { linkOf } from './tunnel-samples.ts';

/** Each packet is its bytes, or a record with some of its fields. */
export const recordsOf = (packets) =>
  packets.map((packet) => {
    const { bytes = packet, ...fields } = packet instanceof Uint8Array ? {} : packet;
    const linkType = linkOf(bytes) === 'ethernet' ? 1 : 101;
    return {
      seconds: 0,
      nanoseconds: 0,
      fcsLength: 0,
      linkType,
      originalLength: bytes.length,
      bytes,
      ...fields,
    };
  });

export async function recordsIn(file) {
  const records = [];
  for await (const batch of new CaptureReader(file))
    records.push(...batch.map((record) => ({ ...record, bytes: Uint8Array.from(record.bytes) })));
  return records;
}

export function examined(packets, options = {}) {
  const fixed = [];
  const examiner = new Examiner({ ...options, onFixed: ({ bytes }) => fixed.push(Uint8Array.from(bytes)) });
  const reports = [...examiner.examine(recordsOf(packets)), ...examiner.finish()];
  const remarkable = ({ findings }) => findings.filter(({ cause }) => cause !== 'matches');
  return {
    reports,
    fixed,
    summary: examiner.summary,
    verdicts: reports.map(({ verdict }) => verdict),
    findings: reports.flatMap(remarkable),
    causes: reports.map((report) =>
      remarkable(report)
        .map(({ cause }) => cause)
        .join(' '),
    ),
  };
}

export function decoded(packets, options = {}) {
  const decoder = new Decoder(options);
  for (const record of recordsOf(packets)) decoder.follower.take(record);
  return decoder.takePackets();
}

export function unwrapped(packets, options = {}) {
  const records = [];
  const unwrapper = new Unwrapper(
    (record) => records.push({ ...record, bytes: Uint8Array.from(record.bytes) }),
    options,
  );
  for (const record of recordsOf(packets)) unwrapper.unwrap(record);
  const text = unwrapper.finish().join('\n');
  return { records, packets: records.map(({ bytes }) => bytes), text, hasFinding: unwrapper.hasFinding };
}

export const namesOf = ({ layers }) => layers.map(({ name }) => name).join(' ');
