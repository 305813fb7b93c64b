// Makes a photo small enough to send. Drawing it afresh also drops its metadata, such as the place.

const LONGEST_SIDE = 1600;
const QUALITY = 0.85;
// A drawing would lose its animation or its shapes.
const LEFT_ALONE = ["image/gif", "image/svg+xml"];

/** @param {ImageBitmap} bitmap @param {string} type @returns {Promise<Blob | null>} */
function encode(bitmap, type) {
  const scale = Math.min(1, LONGEST_SIDE / Math.max(bitmap.width, bitmap.height));
  const [width, height] = [bitmap.width, bitmap.height].map(
    (side) => Math.round(side * scale) || 1,
  );
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  Object.assign(context, { fillStyle: "white", imageSmoothingQuality: "high" });
  // In a JPEG, what was transparent would be black.
  if (type === "image/jpeg") context.fillRect(0, 0, width, height);
  context.drawImage(bitmap, 0, 0, width, height);
  return new Promise((resolve) => canvas.toBlob(resolve, type, QUALITY));
}

/** Any other file comes back as it is. @param {File} file @param {number} limit In bytes. */
export async function scaledDown(file, limit) {
  if (!file.type.startsWith("image/") || LEFT_ALONE.includes(file.type)) return file;
  // This turns the picture the way its metadata says.
  const bitmap = await createImageBitmap(file).catch(() => null);
  if (!bitmap) return file;
  // A screenshot's text stays sharp as a PNG.
  const png = file.type === "image/png" ? await encode(bitmap, file.type) : null;
  const blob = png && png.size <= limit ? png : await encode(bitmap, "image/jpeg");
  bitmap.close();
  if (!blob) return file;
  const name = blob.type === file.type ? file.name : file.name.replace(/(\.\w+)?$/, ".jpg");
  return new File([blob], name, { type: blob.type });
}
