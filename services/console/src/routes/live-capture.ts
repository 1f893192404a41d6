import { PassThrough } from 'node:stream';
import { CaptureWriter, LinkType, type Timestamp } from '@underpass/capture';
import { type Frame, watchLink } from '@underpass/fabric';
import { Problem } from '@underpass/service-kit';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { problems } from '../api/fields.ts';
import { captureQuerySchema, linkParameters } from '../api/topology.ts';
import { type Api, PCAP_TYPE, pcapResponse } from './api.ts';
import { requireSites } from './site-parameters.ts';

const MOST_CAPTURES = 32;
/** A capture never slows the traffic: frames for a reader that is this far behind are counted and left out. */
const MOST_UNREAD_BYTES = 4 * 1024 * 1024;

function now(): Timestamp {
  const ms = performance.timeOrigin + performance.now();
  return { seconds: Math.floor(ms / 1000), nanoseconds: Math.floor((ms % 1000) * 1e6) };
}

/** A pcap file that is written as the frames arrive. */
class LiveCapture {
  readonly stream = new PassThrough();
  readonly #linkType: number;
  readonly #writer: CaptureWriter;
  #wanted: number;

  constructor(linkType: number, count = Number.POSITIVE_INFINITY) {
    this.#linkType = linkType;
    this.#writer = new CaptureWriter({ linkType });
    this.#wanted = count;
    this.stream.write(this.#writer.take());
  }

  /** False if the frames had to be left out. */
  add(frames: readonly Frame[]): boolean {
    if (!this.stream.writable) return true;
    if (this.stream.writableLength > MOST_UNREAD_BYTES) return false;
    const timestamp = now();
    for (const { bytes } of frames.slice(0, this.#wanted)) {
      this.#writer.add({ ...timestamp, linkType: this.#linkType, bytes });
    }
    this.stream.write(this.#writer.take());
    this.#wanted -= frames.length;
    if (this.#wanted <= 0) this.stream.end();
    return true;
  }
}

export function addLiveCaptureRoute(api: Api, { fabric, topology, metrics }: ServiceContext): void {
  let running = 0;
  let missedFrames = 0;
  metrics.counter(
    {
      name: 'underpass_capture_missed_frames_total',
      help: 'Frames left out of live captures that were read too slowly',
    },
    () => missedFrames,
  );

  api.get(
    '/v1/links/:a/:b/capture',
    {
      exposeHeadRoute: false,
      schema: {
        summary: 'Stream the frames that cross a link, in both directions',
        description: 'For `curl -N URL | wireshark -k -i -`.',
        tags: ['topology'],
        params: linkParameters,
        querystring: captureQuerySchema,
        response: { 200: pcapResponse, ...problems },
      },
    },
    async ({ params, query }, reply) => {
      requireSites(topology.current, params);
      if (running >= MOST_CAPTURES)
        throw new Problem(429, `${MOST_CAPTURES} captures are open, which is the limit`);
      const { count, layer, control = count === undefined } = query;
      const capture = new LiveCapture(layer === 'ip' ? LinkType.raw : LinkType.ethernet, count);
      const take = (frames: Frame[], isControl: boolean): void => {
        if ((control || !isControl) && !capture.add(frames)) missedFrames += frames.length;
      };
      const watch = watchLink(fabric, [params.a, params.b], take, layer);
      const timer = query.seconds && setTimeout(() => capture.stream.end(), query.seconds * 1000).unref();
      running++;
      reply.raw.once('close', () => {
        running--;
        watch.stop();
        clearTimeout(timer);
      });
      // Whatever is sent after the file header has arrived is then in the capture.
      await fabric.flush();
      return reply.type(PCAP_TYPE).header('cache-control', 'no-store').send(capture.stream);
    },
  );
}
