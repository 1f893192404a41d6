import { createWriteStream, openSync } from 'node:fs';
import { counted } from '@underpass/analysis/wording';
import { CaptureReader, CaptureWriter, LinkType } from '@underpass/capture';
import { Connection, LabError, queryOf } from '@underpass/lab/connection';
import { writeTo } from '../capture-tools/sink.ts';
import { warn } from '../exit.ts';
import type { ConsoleOptions } from './options.ts';

export interface CaptureOptions extends ConsoleOptions {
  readonly count?: number;
  readonly seconds?: number;
  /** The site at whose interface to capture. */
  readonly at?: string;
}

/** Writes whole records as they come, so the file is sound whenever the capture ends. */
export async function capture(sites: readonly string[], out: string, options: CaptureOptions): Promise<void> {
  if (out === '-' && process.stdout.isTTY) {
    throw new Error('standard output is a terminal; pipe the capture or name a file');
  }
  const { count, seconds, at } = options;
  if (at !== undefined && !sites.includes(at)) {
    throw new Error(`--at must be an end of the link: ${sites.join(' or ')}`);
  }
  // The console captures Ethernet frames at the first site of the path.
  const ends = at === sites[1] ? sites.toReversed() : sites;
  const query = queryOf({ count, seconds, layer: at === undefined ? undefined : 'ethernet' });
  const path = `/v1/links/${ends.map(encodeURIComponent).join('/')}/capture${query}`;
  const response = await new Connection(options.url).open('GET', path);
  const output = out === '-' ? process.stdout : createWriteStream(out, { fd: openSync(out, 'w') });
  const format = out.toLowerCase().endsWith('.pcapng') ? 'pcapng' : 'pcap';
  const writer = new CaptureWriter({ linkType: at === undefined ? LinkType.raw : LinkType.ethernet, format });

  const interrupted = new AbortController();
  interrupted.signal.addEventListener('abort', () => response.destroy());
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupted.abort());
  async function* untilInterrupted(): AsyncGenerator<Uint8Array> {
    try {
      yield* response;
    } catch (cause) {
      if (interrupted.signal.aborted) return;
      throw cause instanceof LabError ? cause : new Error('the console closed the capture', { cause });
    }
  }

  await writeTo(output, writer.take());
  warn(`capturing between ${sites.join(' and ')}`);
  let frames = 0;
  for await (const records of new CaptureReader(untilInterrupted())) {
    for (const record of records) writer.add(record);
    frames += records.length;
    await writeTo(output, writer.take());
  }
  warn(`captured ${counted(frames, 'frame')}`);
}
