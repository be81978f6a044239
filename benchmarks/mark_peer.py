"""Runs `invisible-watermark`, in an environment of its own, for benchmarks/forensic_mark.py.

python mark_peer.py embed METHOD ID PICTURE OUTPUT
python mark_peer.py read METHOD PICTURE...
"""

import sys
import types

# Only its neural method needs torch.
sys.modules["torch"] = types.ModuleType("torch")


def main(action, method, *words):
    import cv2
    from imwatermark import WatermarkDecoder, WatermarkEncoder

    cv2.setNumThreads(1)
    if action == "embed":
        session, source, output = words
        encoder = WatermarkEncoder()
        encoder.set_watermark("bytes", bytes.fromhex(session))
        cv2.imwrite(output, encoder.encode(cv2.imread(source), method))
    else:
        for name in words:
            print(WatermarkDecoder("bytes", 32).decode(cv2.imread(name), method).hex())


if __name__ == "__main__":
    main(*sys.argv[1:])
