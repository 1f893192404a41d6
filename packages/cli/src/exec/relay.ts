import { setTimeout as sleep } from 'node:timers/promises';
import { type Arena, Batch } from '@underpass/dataplane';
import { encodePackets, loadPackets, PacketStreamReader } from '@underpass/fabric/packet-stream';
import { type DeviceQueue, type Watch, watch } from '@underpass/linux';
import { describeError, warn } from '../exit.ts';
import type { Attachment, PacketStream } from './attachment.ts';

/** One turn reads about this much, so that the other direction has its turn too. */
const TURN = { bytes: 128 * 1024, packets: 256 };
const RETRY_MS = 250;
const GOODBYE_MS = 2000;

/**
 * Joins the device to the console. It holds no queue of its own: while the console is slow or away, packets
 * wait in the device's, and the kernel counts those that overflow it.
 */
export class Relay {
  readonly #device: DeviceQueue;
  readonly #arena: Arena;
  readonly #batch = new Batch();
  readonly #finished: Promise<void>;
  #stream: PacketStream | undefined;
  #watch: Watch | undefined;
  #isStopping = false;

  constructor(device: DeviceQueue, arena: Arena, attachment: Attachment, first: PacketStream) {
    this.#device = device;
    this.#arena = arena;
    this.#finished = this.#run(attachment, first);
  }

  get isAttached(): boolean {
    return this.#stream !== undefined;
  }

  /** Sends what the device still holds. The console's answer means that the addresses are free again. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    this.#pause();
    if (!this.#stream) return;
    while (this.#readDevice() > 0);
    this.#stream.uplink.end();
    await Promise.race([this.#finished, sleep(GOODBYE_MS)]);
  }

  async #run(attachment: Attachment, first: PacketStream): Promise<void> {
    for (let stream = first; ; stream = await this.#reattach(attachment)) {
      await this.#carry(stream);
      if (this.#isStopping) return;
    }
  }

  /** Until the connection ends, for whatever reason. */
  async #carry(stream: PacketStream): Promise<void> {
    const { uplink, downlink } = stream;
    const reader = new PacketStreamReader();
    this.#stream = stream;
    uplink.on('drain', () => this.#resume());
    this.#resume();
    downlink.on('data', (chunk: Buffer) => this.#writeDevice(reader.take(chunk)));
    await new Promise((resolve) => downlink.on('error', resolve).on('close', resolve));
    this.#stream = undefined;
    this.#pause();
    uplink.destroy();
    downlink.socket.destroy();
  }

  async #reattach(attachment: Attachment): Promise<PacketStream> {
    let lastCause = '';
    for (;;) {
      await sleep(RETRY_MS);
      try {
        const stream = await attachment.reopen();
        warn('attached to the console again');
        return stream;
      } catch (error) {
        const cause = describeError(error);
        if (cause !== lastCause) warn(`detached, and trying again: ${cause}`);
        lastCause = cause;
      }
    }
  }

  #resume(): void {
    if (this.#isStopping) return;
    this.#watch ??= watch(
      this.#device.fd,
      () => setImmediate(() => this.#watch && this.#readDevice()),
      () => {
        this.#pause();
        warn("the program's device was removed, so it is cut off");
      },
    );
  }

  #pause(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  /** Returns how many packets it sent on. */
  #readDevice(): number {
    const batch = this.#batch;
    this.#arena.reset();
    batch.clear();
    for (let bytes = 0; bytes < TURN.bytes && batch.count < TURN.packets; ) {
      const packet = this.#device.read();
      if (packet === undefined) break;
      batch.add(packet);
      bytes += packet.length;
    }
    if (batch.count > 0 && !this.#stream?.uplink.write(encodePackets(batch))) this.#pause();
    return batch.count;
  }

  /** The device counts what it refuses, as it does while the program has it down. */
  #writeDevice(packets: Uint8Array | undefined): void {
    if (packets === undefined) return;
    const batch = this.#batch;
    this.#arena.reset();
    batch.clear();
    loadPackets(packets, this.#arena, batch);
    for (let index = 0; index < batch.count; index++) {
      const packet = batch.at(index);
      // The kernel is not told what the testbed verified, so it stays an independent judge of every checksum.
      packet.checksum = 'none';
      this.#device.write(packet);
    }
  }
}
