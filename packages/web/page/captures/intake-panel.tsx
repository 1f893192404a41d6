import type { VNode } from 'preact';
import { counted } from '../ui/format.ts';
import { TextInput } from '../ui/inputs.tsx';
import { Panel } from '../ui/parts.tsx';
import { DismissButton } from '../ui/refusals.tsx';
import { useStore } from '../ui/store.ts';
import { PORTS_LABEL, replaceUpload, takeFiles, tunnelPorts, type Upload, uploads } from './uploads.ts';

function FileChooser(): VNode {
  return (
    <label class="drop-zone state">
      <input
        class="unseen"
        type="file"
        multiple
        aria-label="Capture files"
        onChange={({ currentTarget }) => {
          if (currentTarget.files?.length) takeFiles([...currentTarget.files]);
          // Otherwise the same file could not be chosen again.
          currentTarget.value = '';
        }}
      />
      <strong>Drop a capture here, or choose one</strong>
      <span>
        It may be pcap or pcapng, compressed or not. Two captures, one from each end, tell the most.
      </span>
    </label>
  );
}

function UploadItem({
  upload,
  packetsRead,
}: {
  readonly upload: Upload;
  readonly packetsRead: number;
}): VNode {
  const { name, state, refusal } = upload;
  if (state === 'refused') {
    return (
      <li class="notice bad dismissible">
        <span role="alert">
          <bdi>{name}</bdi>: {refusal}
        </span>
        <DismissButton onClick={() => replaceUpload(upload)} />
      </li>
    );
  }
  const words = {
    waiting: 'Waiting.',
    reading: `Read ${counted(packetsRead, 'packet')} so far…`,
    stored: 'Stored.',
  };
  return (
    <li class={state === 'stored' ? 'notice good' : 'notice neutral'}>
      <bdi>{name}</bdi>: {words[state]}
    </li>
  );
}

/** `packetsRead` is the count of the capture that the console is reading now. */
export function IntakePanel({ packetsRead }: { readonly packetsRead: number }): VNode {
  const files = useStore(uploads);
  return (
    <Panel title="Check a capture" hint="Whether its tunnels work, why not, and what to do about it.">
      <div class="padded stack">
        <FileChooser />
        {files.length > 0 && (
          <ul class="stack uploads" aria-label="Files">
            {files.map((upload, index) => (
              <UploadItem key={index} upload={upload} packetsRead={packetsRead} />
            ))}
          </ul>
        )}
        <div class="form-row tunnel-ports">
          <TextInput
            label={PORTS_LABEL}
            placeholder="8473=vxlan"
            value={useStore(tunnelPorts)}
            onChange={tunnelPorts.set}
          />
          <span class="hint">
            Needed only for a tunnel that is not recognised. Fill it in before you drop the file.
          </span>
        </div>
      </div>
    </Panel>
  );
}
