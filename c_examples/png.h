/* Writes an RGB picture as an uncompressed PNG, so that the examples need no library. */
#ifndef PNG_H
#define PNG_H

#include <stdint.h>
#include <stdio.h>

struct png {
    FILE *file;
    uint32_t crc, adler_low, adler_high;
};

static inline void png_byte(struct png *png, uint32_t value) {
    fputc((int)(value & 255), png->file);
    png->crc ^= value & 255;
    for (int bit = 0; bit < 8; bit++) png->crc = png->crc >> 1 ^ (png->crc & 1 ? 0xEDB88320u : 0);
}

static inline void png_bytes(struct png *png, const char *bytes, int count) {
    for (int i = 0; i < count; i++) png_byte(png, (unsigned char)bytes[i]);
}

static inline void png_word(struct png *png, uint32_t value) {
    for (int shift = 24; shift >= 0; shift -= 8) png_byte(png, value >> shift);
}

static inline void png_chunk(struct png *png, const char *kind, uint32_t length) {
    png_word(png, length);
    png->crc = 0xFFFFFFFFu;
    png_bytes(png, kind, 4);
}

static inline void png_pixel_byte(struct png *png, uint32_t value) {
    png_byte(png, value);
    png->adler_low = (png->adler_low + value) % 65521;
    png->adler_high = (png->adler_high + png->adler_low) % 65521;
}

/* Rows run from the top, and may have up to 21,000 pixels. Returns 0 on success. */
static inline int png_write(const char *path, const unsigned char *rgb, uint32_t width, uint32_t height) {
    struct png png = {fopen(path, "wb"), 0, 1, 0};
    if (!png.file) return -1;
    uint32_t row_bytes = 3 * width + 1;
    png_bytes(&png, "\211PNG\r\n\032\n", 8);
    png_chunk(&png, "IHDR", 13);
    png_word(&png, width);
    png_word(&png, height);
    png_bytes(&png, "\10\2\0\0\0", 5);
    png_word(&png, ~png.crc);
    png_chunk(&png, "IDAT", 6 + height * (5 + row_bytes));
    png_bytes(&png, "\170\1", 2);
    for (uint32_t row = 0; row < height; row++) {
        /* Each row is one stored block: a last-block flag, the length and its complement, and no filter. */
        uint32_t head[] = {row + 1 == height, row_bytes, row_bytes >> 8, ~row_bytes, ~row_bytes >> 8};
        for (int i = 0; i < 5; i++) png_byte(&png, head[i]);
        png_pixel_byte(&png, 0);
        for (uint32_t i = 0; i < 3 * width; i++) png_pixel_byte(&png, rgb[3 * row * width + i]);
    }
    png_word(&png, png.adler_high << 16 | png.adler_low);
    png_word(&png, ~png.crc);
    png_chunk(&png, "IEND", 0);
    png_word(&png, ~png.crc);
    int failed = ferror(png.file);
    return fclose(png.file) || failed ? -1 : 0;
}

#endif
