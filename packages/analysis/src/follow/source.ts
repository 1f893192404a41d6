import type { CaptureRecord } from '@underpass/capture';
import type { ByteSource } from '@underpass/capture/in-place';
import type { Follower, Pause } from './follower.ts';

/** A capture that takes charge of being read, for example to show progress or to put its name in errors. */
export interface Feed {
  feed<Owner>(follower: Follower<Owner>, pause?: Pause): Promise<void>;
}

/** The chunks of a capture file, or a feed. */
export type CaptureSource = ByteSource | Feed;

export function follow<Owner>(
  source: CaptureSource,
  follower: Follower<Owner>,
  pause?: Pause,
): Promise<void> {
  return 'feed' in source ? source.feed(follower, pause) : follower.read(source, pause);
}

/** The feed for records that have been parsed already. */
export function feedOf(
  batches: AsyncIterable<readonly CaptureRecord[]> | Iterable<readonly CaptureRecord[]>,
): Feed {
  return {
    async feed(follower, pause) {
      for await (const records of batches) {
        for (const record of records) follower.take(record);
        await pause?.();
      }
    },
  };
}
