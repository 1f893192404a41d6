import { type CaptureSource, Follower, follow, type TunnelNames } from '@underpass/analysis';
import { Comparison, Seen } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { Capture } from '../observations/capture.ts';
import { Matching } from '../observations/matching.ts';
import { PacketLog } from '../observations/packet-log.ts';
import { Observer } from './observer.ts';

export interface NamedCapture {
  /** What the report calls it. */
  readonly name: string;
  /** The bytes of a pcap or pcapng file, plain or compressed, or a feed that reads them. */
  readonly chunks: CaptureSource;
}

export interface ReadOptions extends Pick<TunnelNames, 'port'> {
  /** Is awaited while two captures are matched, so that a server can answer other requests in between. */
  readonly pause?: (() => Promise<void>) | undefined;
}

export interface Read {
  readonly captures: readonly Capture[];
  readonly matching?: Matching;
}

export async function readOne({ name, chunks }: NamedCapture, { port }: ReadOptions): Promise<Read> {
  const capture = new Capture(0, name);
  const follower = new Follower(new Observer(capture), { port });
  await follow(chunks, follower);
  follower.finish();
  finish(capture, follower);
  return { captures: [capture] };
}

/** Observes two captures in the same pass in which `compare` reads them. */
export async function readTwo(
  first: NamedCapture,
  second: NamedCapture,
  options: ReadOptions,
): Promise<Read> {
  const captures = [first, second].map(({ name }, index) => new Capture(index, name, new PacketLog()));
  const observers = captures.map((capture) => new Observer(capture));
  const comparison = await Comparison.of(first.chunks, second.chunks, {
    ...options,
    scratch: () => new ScratchFile(),
    onPacket: (packet, side, findings) => observers[side]?.packet(packet, findings),
  });
  try {
    const matches = ([0, 1] as const).map((side) => {
      finish(captures[side] as Capture, comparison.followers[side]);
      const { partner, seen } = comparison.sightings(side);
      return {
        partner,
        isWhole: (packet: number) => seen[packet] === Seen.both,
      };
    });
    return { captures, matching: new Matching(captures, matches) };
  } finally {
    comparison.close();
  }
}

function finish(capture: Capture, follower: Pick<Follower, 'warnings' | 'deviceName'>): void {
  capture.warnings = follower.warnings;
  for (const device of capture.devices.keys()) capture.devices.set(device, follower.deviceName(device));
}
