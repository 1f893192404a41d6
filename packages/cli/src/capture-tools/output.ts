import { copyOf } from '@underpass/analysis/records';
import { counted } from '@underpass/analysis/wording';
import { CaptureReader, type CaptureRecord, CaptureWriter, LinkType } from '@underpass/capture';
import { exitWithError, reportFinding, warn } from '../exit.ts';
import type { CaptureInput } from './input.ts';
import { commonLinkType, relinked } from './relink.ts';
import { openSink, type Sink } from './sink.ts';

/** How long a pipe's reader is kept waiting in case a later packet needs another link type. */
const HOLD_BYTES = 16 << 20;
const HOLD_MS = 1000;
const BUFFER_LENGTH = 1 << 19;

export interface LinkChoice {
  /** Every record is converted to this. */
  readonly fixed?: number | undefined;
  /** What a pipe gets if it must start before the input has ended. By default, the link type so far. */
  readonly whenUnsure?: number;
}

interface Link {
  readonly linkType: number;
  readonly fcsLength: number;
}

interface OpenFile extends Link {
  readonly writer: CaptureWriter;
  readonly keepsNanoseconds: boolean;
}

/**
 * A capture named on the command line. pcapng gives each record its own link type. pcap has only one:
 * that of the first record, until one of another type makes the file start over with a type that holds both.
 * Likewise it starts over at a time that needs nanoseconds.
 */
export class CaptureOutput {
  readonly #input: CaptureInput;
  readonly #sink: Sink;
  readonly #format: 'pcap' | 'pcapng';
  readonly #choice: LinkChoice;
  /** A file takes one of these while the other is being filled. A stream may keep what it is given. */
  readonly #buffers = [new Uint8Array(BUFFER_LENGTH), new Uint8Array(BUFFER_LENGTH)];
  #file: OpenFile | undefined;
  /** Records that wait for the file to start over. They are copies. */
  #waiting: CaptureRecord[] = [];
  #unwritable = 0;
  #cutTimes = 0;
  #timer: NodeJS.Timeout | undefined;
  /** The timer and the command both write, so they take turns. Starting over in memory never waits, so `add` cannot come between. */
  #turn: Promise<void> = Promise.resolve();

  constructor(path: string, input: CaptureInput, choice: LinkChoice = {}) {
    this.#input = input;
    this.#sink = openSink(path, input.stats);
    this.#format = path.toLowerCase().endsWith('.pcapng') ? 'pcapng' : 'pcap';
    this.#choice = choice;
  }

  /** Writes what has been added. Call it after each chunk of the input. */
  flush(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#flush();
      await this.#releaseWhenDue();
    });
  }

  /** Completes the output, once the last record has been added. */
  async finish(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#inTurn(async () => {
      this.#file ??= this.#start({ linkType: this.#choice.fixed ?? this.#input.linkType, fcsLength: 0 });
      await this.#flush();
      await this.#sink.finish();
    });
    if (this.#cutTimes > 0)
      warn(
        `cut the times of ${counted(this.#cutTimes, 'packet')} to microseconds, as the output had begun before a finer interface appeared; a file keeps them`,
      );
    if (this.#unwritable === 0) return;
    warn(
      `left out ${counted(this.#unwritable, 'packet')} that the output's link type cannot hold; a .pcapng file can`,
    );
    reportFinding();
  }

  /** The record's bytes may be reused once this returns. */
  add(record: CaptureRecord): void {
    const { fixed } = this.#choice;
    this.#file ??= this.#start(fixed === undefined ? record : { linkType: fixed, fcsLength: 0 });
    const { writer, linkType, fcsLength, keepsNanoseconds } = this.#file;
    const fits = record.linkType === linkType && record.fcsLength === fcsLength;
    const isTooFine =
      !keepsNanoseconds && record.nanoseconds % 1000 !== 0 && this.#input.precision === 'nanoseconds';
    const mustWait = this.#waiting.length > 0 || (isTooFine && this.#sink.heldLength !== undefined);
    if (isTooFine && !mustWait) this.#cutTimes++;
    if (!mustWait && (fits || (this.#format === 'pcapng' && fixed === undefined))) {
      writer.add(record);
    } else if (mustWait || this.#shouldStartOver(this.#file, record)) {
      this.#waiting.push(copyOf(record));
    } else {
      const converted = fcsLength === 0 ? relinked(record, linkType) : undefined;
      if (converted) writer.add(converted);
      else this.#unwritable++;
    }
  }

  #shouldStartOver(file: Link, record: CaptureRecord): boolean {
    if (this.#choice.fixed !== undefined || this.#sink.heldLength === undefined) return false;
    return file.fcsLength > 0 || commonLinkType(file.linkType, record.linkType) !== file.linkType;
  }

  #start({ linkType, fcsLength }: Link): OpenFile {
    const { precision } = this.#input;
    return {
      linkType,
      fcsLength,
      keepsNanoseconds: this.#format === 'pcapng' || precision === 'nanoseconds',
      writer: new CaptureWriter({ format: this.#format, linkType, fcsLength, precision }),
    };
  }

  async #flush(): Promise<void> {
    await this.#writePending();
    if (!this.#file || this.#waiting.length === 0) return;
    const { linkType, fcsLength } = this.#file;
    const isSameLink = this.#waiting.every(
      (each) => each.linkType === linkType && each.fcsLength === fcsLength,
    );
    const common = this.#waiting.map((record) => record.linkType).reduce(commonLinkType, linkType);
    await this.#startOver(this.#choice.fixed ?? common, isSameLink ? fcsLength : 0);
  }

  async #writePending(): Promise<void> {
    if (!this.#file?.writer.pendingLength) return;
    const [room] = this.#sink.isStream ? [] : this.#buffers.reverse();
    await this.#sink.write(this.#file.writer.take(room));
  }

  async #startOver(linkType: number, fcsLength = 0): Promise<void> {
    const waiting = this.#waiting.splice(0);
    this.#file = this.#start({ linkType, fcsLength });
    for await (const records of new CaptureReader(await this.#sink.takeBack())) {
      for (const record of records) this.add(record);
      await this.#writePending();
    }
    for (const record of waiting) this.add(record);
    await this.#writePending();
  }

  async #releaseWhenDue(): Promise<void> {
    const { isStream, heldLength } = this.#sink;
    if (!isStream || heldLength === undefined) return;
    const isSettled = this.#choice.fixed !== undefined || this.#isPlain(LinkType.ethernet);
    if (isSettled || heldLength > HOLD_BYTES) await this.#release();
    // A file has an end, so only a live input needs a deadline.
    else if (!this.#input.stats.isFile()) {
      this.#timer ??= setTimeout(() => this.#inTurn(() => this.#release()).catch(exitWithError), HOLD_MS);
    }
  }

  async #release(): Promise<void> {
    if (this.#sink.heldLength === undefined) return;
    const linkType = this.#choice.fixed ?? this.#choice.whenUnsure;
    if (linkType !== undefined && !this.#file) this.#file = this.#start({ linkType, fcsLength: 0 });
    if (linkType !== undefined && !this.#isPlain(linkType)) await this.#startOver(linkType);
    await this.#sink.release();
  }

  #isPlain(linkType: number): boolean {
    return this.#file?.linkType === linkType && this.#file.fcsLength === 0;
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    this.#turn = this.#turn.then(work);
    return this.#turn;
  }
}
