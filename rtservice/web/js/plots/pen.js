import { colour } from "../theme.js";

export const font = (size_px) => `${size_px}px system-ui, "Segoe UI", "Liberation Sans", sans-serif`;

/** Draws on a canvas in a plot's own units. Widths are in CSS pixels, and colours are the theme's names. */
export class Pen {
  constructor(context, toX, toY, ratio = devicePixelRatio) {
    Object.assign(this, { context, toX, toY, ratio });
  }

  /** A null in `ys` is a gap. */
  line(xs, ys, { stroke, width = 1, alpha = 1, dash = [] }) {
    const context = this.#styled(stroke, alpha);
    context.lineWidth = width * this.ratio;
    context.lineJoin = "round";
    context.setLineDash(dash.map((length) => length * this.ratio));
    context.beginPath();
    ys.forEach((y, index) => {
      if (y != null) context[ys[index - 1] == null ? "moveTo" : "lineTo"](this.toX(xs[index]), this.toY(y));
    });
    context.stroke();
  }

  /** Small rectangles, centred on the points. */
  marks(xs, ys, { fill, width = 2, height = width, alpha = 1 }) {
    const context = this.#styled(fill, alpha);
    const [across, down] = [width * this.ratio, height * this.ratio];
    ys.forEach((y, index) => {
      if (y != null) context.fillRect(this.toX(xs[index]) - across / 2, this.toY(y) - down / 2, across, down);
    });
  }

  box([left, right], [low, high], { fill, alpha = 1 }) {
    this.#styled(fill, alpha).fillRect(...this.#rectangle(left, right, low, high));
  }

  polygon(xs, ys, { fill, alpha = 1 }) {
    const context = this.#styled(fill, alpha);
    context.beginPath();
    xs.forEach((x, index) => context.lineTo(this.toX(x), this.toY(ys[index])));
    context.fill();
  }

  image(picture, [left, right], [low, high]) {
    const context = this.#styled("text", 1);
    const rectangle = this.#rectangle(left, right, low, high);
    context.imageSmoothingEnabled = rectangle[3] < picture.height; // Rows are blended rather than dropped.
    context.drawImage(picture, ...rectangle);
  }

  text(text, x, y, { fill = "soft", align = "left", baseline = "middle", size = 12 } = {}) {
    const context = this.#styled(fill, 1);
    Object.assign(context, { font: font(size * this.ratio), textAlign: align, textBaseline: baseline });
    context.fillText(text, this.toX(x), this.toY(y));
  }

  #rectangle(left, right, low, high) {
    return [this.toX(left), this.toY(high), this.toX(right) - this.toX(left), this.toY(low) - this.toY(high)];
  }

  #styled(name, globalAlpha) {
    return Object.assign(this.context, { strokeStyle: colour(name), fillStyle: colour(name), globalAlpha });
  }
}
