// The files that `check --fix` and `decap` write. They are pcapng, which holds any mix of link types.

import { Examiner, Unwrapper } from '@underpass/analysis';
import { type CaptureRecord, CaptureWriter, LinkType } from '@underpass/capture';
import type { Capture } from './capture.ts';

interface Rewriter {
  take(records: readonly CaptureRecord[]): void;
  finish(): void;
}

async function* rewritten(
  capture: Capture,
  start: (write: (record: CaptureRecord) => void) => Rewriter,
): AsyncGenerator<Uint8Array> {
  const source = capture.source();
  let writer: CaptureWriter | undefined;
  const rewriter = start((record) => {
    writer ??= new CaptureWriter({
      format: 'pcapng',
      linkType: record.linkType,
      fcsLength: record.fcsLength,
    });
    writer.add(record);
  });
  for await (const records of source) {
    rewriter.take(records);
    if (writer?.pendingLength) yield writer.take();
  }
  rewriter.finish();
  writer ??= new CaptureWriter({ format: 'pcapng', linkType: source.linkType ?? LinkType.raw });
  yield writer.take();
}

export function fixed(capture: Capture): AsyncGenerator<Uint8Array> {
  return rewritten(capture, (onFixed) => {
    const examiner = new Examiner({ ...capture.label, onFixed });
    return { take: (records) => examiner.examine(records), finish: () => examiner.finish() };
  });
}

export function decapsulated(capture: Capture, all: boolean): AsyncGenerator<Uint8Array> {
  return rewritten(capture, (write) => {
    const unwrapper = new Unwrapper(write, { ...capture.label, all });
    return {
      take(records) {
        for (const record of records) unwrapper.unwrap(record);
      },
      finish: () => unwrapper.finish(),
    };
  });
}
