import { type KV, Kvm, type KvOptions } from '@nats-io/kv';
import type { Fabric } from '@underpass/fabric';
import { messageOf } from '@underpass/service-kit';

export interface BucketSettings extends Partial<KvOptions> {
  readonly replicas: number;
  /** Its size in an account that makes every stream state one, unless the account has less to give. */
  readonly bytesIfRequired: number;
}

/** The broker will not keep the bucket however long we wait. */
export class StoreRefusal extends Error {}

/** JetStream's error numbers. */
const SIZE_REQUIRED = 10_113;
const NOT_CLUSTERED = 10_074;
const CONFLICTS = [10_071, 10_164];
const REFUSALS: Readonly<Record<number, string>> = {
  10002: "the account's limits leave no room for the store",
  10027: 'the account may have no more streams, and the store needs two',
  10039: 'the account does not have JetStream',
  [NOT_CLUSTERED]: 'it is not part of a cluster, so leave out --store-replicas',
  10120: 'the account has no JetStream limits for that many replicas',
};
/** A testbed has two buckets, and leaves half of the account to others. */
const SHARE_OF_ACCOUNT = 1 / 4;

const TURN_KEY = 'adding-replicas';
const TURN_MS = 5000;

function codeOf(error: unknown): number {
  if (!(error instanceof Error)) return 0;
  return 'code' in error ? Number(error.code) : codeOf(error.cause);
}

/** Whether a write failed because the key was no longer at the revision that it named. */
export function isConflict(error: unknown): boolean {
  return CONFLICTS.includes(codeOf(error));
}

async function allowedBytes(kvm: Kvm, { replicas, bytesIfRequired }: BucketSettings): Promise<number> {
  const account = await (await kvm.js.jetstreamManager()).getAccountInfo();
  const tier = Object.entries(account.tiers ?? {}).find(([name]) => name === `R${replicas}`)?.[1];
  const { max_storage, storage_max_stream_bytes } = (tier ?? account).limits;
  const limits = [bytesIfRequired, storage_max_stream_bytes, (SHARE_OF_ACCOUNT * max_storage) / replicas];
  return Math.floor(Math.min(...limits.filter((bytes) => bytes > 0)));
}

async function createOrBind(kvm: Kvm, name: string, settings: BucketSettings): Promise<KV> {
  try {
    return await kvm.create(name, { ...settings });
  } catch (error) {
    if (codeOf(error) !== SIZE_REQUIRED) throw error;
    return kvm.create(name, { ...settings, max_bytes: await allowedBytes(kvm, settings) });
  }
}

/** Brokers mishandle two changes of a stream's replicas at once, so a process that loses this race throws. */
async function takeTurn(bucket: KV): Promise<void> {
  const last = await bucket.get(TURN_KEY);
  if (last && Math.abs(Date.now() - Number(last.created)) < TURN_MS)
    throw new Error('the store is being given more replicas');
  await bucket.put(TURN_KEY, '', { previousSeq: last?.revision ?? 0 });
}

/**
 * Creates the bucket if the broker lacks it, and gives it more replicas if it has too few. It never takes
 * any away, so one service that is started without the option cannot weaken a cluster's store.
 */
export async function openBucket(fabric: Fabric, name: string, settings: BucketSettings): Promise<KV> {
  const { replicas } = settings;
  const kvm = new Kvm(fabric.nats);
  try {
    const bucket = await createOrBind(kvm, name, settings);
    const stream = replicas > 1 ? (await bucket.status()).streamInfo.config : undefined;
    if (stream && stream.num_replicas < replicas) {
      // Some versions of a lone broker accept this update, and keep one copy.
      if (!fabric.nats.info?.cluster)
        throw Object.assign(new Error('it keeps one copy'), { code: NOT_CLUSTERED });
      await takeTurn(bucket);
      await (await kvm.js.jetstreamManager()).streams.update(stream.name, { num_replicas: replicas });
    }
    return bucket;
  } catch (cause) {
    const refusal = REFUSALS[codeOf(cause)];
    if (refusal === undefined) throw cause;
    throw new StoreRefusal(`the broker refuses the store: ${refusal} (${messageOf(cause)})`, { cause });
  }
}
