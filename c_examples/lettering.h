/* Writes capitals, digits and a few signs on an RGB picture, so that the examples need no font. */
#ifndef LETTERING_H
#define LETTERING_H

#include <string.h>

enum { DOT = 2, LETTER_WIDTH = 4 * DOT, LETTER_HEIGHT = 5 * DOT };

/* Centres the text on a pixel of a picture of this width. It runs to the right, or else upward. */
static inline void write_text(unsigned char *rgb, int width, int x, int y, int is_upward, int gray, const char *text) {
    /* A letter has five rows of three dots, and each row is an octal digit. */
    static const char names[] = "0123456789.,-=ACDEFILMNOPRSTUXY";
    static const int shapes[] = {075557, 026227, 071747, 071317, 055711, 074717, 074757, 071122, 075757, 075717, 000002,
                                 000024, 000700, 007070, 025755, 034443, 065556, 074647, 074644, 072227, 044447, 057755,
                                 065555, 025552, 065644, 065655, 034216, 072222, 055557, 055255, 055222};
    int length = (int)strlen(text) * LETTER_WIDTH - DOT;
    for (int along = 0; along < length; along++) {
        const char *name = strchr(names, text[along / LETTER_WIDTH]);
        int column = along % LETTER_WIDTH / DOT;
        for (int down = 0; down < LETTER_HEIGHT && name && column < 3; down++) {
            int a = along - length / 2, b = down - LETTER_HEIGHT / 2;
            if (shapes[name - names] >> (14 - 3 * (down / DOT) - column) & 1)
                memset(rgb + 3 * (is_upward ? (y - a) * width + x + b : (y + b) * width + x + a), gray, 3);
        }
    }
}

#endif
