import type { VNode } from 'preact';
import { useState } from 'preact/hooks';

export function DropZone({ onFiles }: { onFiles(files: readonly File[]): void }): VNode {
  const [isUnderDrag, setIsUnderDrag] = useState(false);
  const take = (files: FileList | null | undefined): void => {
    if (files?.length) onFiles([...files]);
  };
  const followDrag = (event: DragEvent): void => {
    event.preventDefault();
    setIsUnderDrag(event.type === 'dragover');
    if (event.type === 'drop') take(event.dataTransfer?.files);
  };

  return (
    <label
      class={isUnderDrag ? 'drop-zone state under-drag' : 'drop-zone state'}
      onDragOver={followDrag}
      onDragLeave={followDrag}
      onDrop={followDrag}
    >
      <input
        class="unseen"
        type="file"
        multiple
        aria-label="Capture files"
        onChange={({ currentTarget }) => {
          take(currentTarget.files);
          // Otherwise the same file could not be chosen again.
          currentTarget.value = '';
        }}
      />
      <strong>Drop a capture here, or choose one</strong>
      <span>pcap or pcapng, packed or not. Drop two, from both ends of a path, to compare them.</span>
    </label>
  );
}
