/* Reads named columns of numbers from a CSV file, as people save them.
 *
 * It takes any line ending, a byte-order mark, blank lines, comments after '#', spaces and quotes around
 * values, and commas, semicolons or tabs between them. Columns may come in any order and letter case,
 * among others. Anything else ends the program, with the line and the cause. */
#ifndef CSV_H
#define CSV_H

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CSV_MAX_WANTED = 16 };

struct csv {
    /* `rows` rows of one value for each name asked for. An absent column is 0. */
    double *values;
    size_t rows;
    int present[CSV_MAX_WANTED];
};

static inline void csv_fail(const char *path, long line, const char *cause, const char *detail) {
    fprintf(stderr, "%s:%ld: %s%.60s\n", path, line, cause, detail);
    exit(EXIT_FAILURE);
}

static inline void *csv_grow(void *memory, size_t bytes) {
    void *grown = realloc(memory, bytes);
    if (!grown) csv_fail("memory", 0, "the file is too large", "");
    return grown;
}

static inline char *csv_slurp(const char *path) {
    FILE *file = fopen(path, "rb");
    char *text = NULL;
    size_t length = 0, capacity = 0;
    while (file && length == capacity) {
        capacity = 2 * capacity + 4096;
        text = csv_grow(text, capacity + 1);
        length += fread(text + length, 1, capacity - length, file);
    }
    if (!file || ferror(file)) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    fclose(file);
    if (memchr(text, 0, length)) csv_fail(path, 1, "the file is UTF-16 or binary; save it as UTF-8 text", "");
    text[length] = 0;
    return text;
}

/* Cuts off the text up to the next of `separators` outside quotes. `*rest` is NULL after the last piece. */
static inline char *csv_cut(char **rest, const char *separators, int heed_quotes) {
    char *start = *rest, *end = start;
    for (int quoted = 0; *end && (quoted || !strchr(separators, *end)); end++) quoted ^= heed_quotes && *end == '"';
    *rest = *end ? end + 1 + (end[0] == '\r' && end[1] == '\n') : NULL;
    *end = 0;
    return start;
}

/* Whether what follows a '#' is no comment, but a spreadsheet's N/A, DIV/0!, NAME? or the like. */
static inline int csv_is_error(const char *text) {
    size_t length = strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
    return !strncmp(text, "N/A", 3) || (length > 2 && strspn(text + length, "!?") && strcspn(text + length, ",;\t") == 1);
}

static inline char *csv_trim(char *text) {
    char *end = text + strlen(text);
    while (end > text && strchr(" \t\"", end[-1])) *--end = 0;
    return text + strspn(text, " \t\"");
}

/* Maps each of the header's columns to a place among `names`, or to -1. Returns the number of columns. */
static inline size_t csv_header(const char *path, long line, char *text, const char *separator,
                                const char *const *names, int wanted, int *places, int *present) {
    size_t columns = 0;
    for (; text; columns++) {
        char *name = csv_trim(csv_cut(&text, separator, 1));
        for (char *letter = name; *letter; letter++) *letter = (char)tolower((unsigned char)*letter);
        places[columns] = -1;
        for (int k = 0; k < wanted; k++) {
            if (strcmp(name, names[k])) continue;
            if (present[k]++) csv_fail(path, line, "two columns are named ", name);
            places[columns] = k;
        }
    }
    return columns;
}

/* The first `required` of the `wanted` names must be there. The caller frees `values`. */
static inline struct csv csv_read(const char *path, const char *const *names, int wanted, int required) {
    struct csv table = {NULL, 0, {0}};
    char *text = csv_slurp(path), *rest = text + (strncmp(text, "\357\273\277", 3) ? 0 : 3);
    const char *separator = NULL;
    int *places = NULL;
    size_t columns = 0, capacity = 0;
    long line = 0;
    while (rest) {
        char *whole = csv_cut(&rest, "\r\n", 0), *cells = csv_cut(&whole, "#", 1);
        line++;
        if (!cells[strspn(cells, " \t,;\"")]) {
            if (whole && csv_is_error(whole)) csv_fail(path, line, "expected a number, and found #", whole);
            continue;
        }
        if (!separator) {
            separator = strchr(cells, ',') ? "," : strchr(cells, ';') ? ";" : "\t";
            places = csv_grow(NULL, (strlen(cells) + 1) * sizeof *places);
            columns = csv_header(path, line, cells, separator, names, wanted, places, table.present);
            for (int k = 0; k < required; k++)
                if (!table.present[k]) csv_fail(path, line, "this line should name the columns, and has none named ", names[k]);
            continue;
        }
        if (table.rows == capacity) {
            capacity = 2 * capacity + 1024;
            table.values = csv_grow(table.values, capacity * (size_t)wanted * sizeof(double));
        }
        double *row = memset(table.values + table.rows++ * (size_t)wanted, 0, (size_t)wanted * sizeof(double));
        for (size_t column = 0; column < columns || cells; column++) {
            char none[] = "", *cell = cells ? csv_trim(csv_cut(&cells, separator, 1)) : none, *end;
            if (column >= columns && *cell) csv_fail(path, line, "more values than the header has names: ", cell);
            if (column >= columns || places[column] < 0) continue;
            if (!*cell) csv_fail(path, line, "no value for ", names[places[column]]);
            row[places[column]] = strtod(cell, &end);
            if (*end || !isfinite(row[places[column]]))
                csv_fail(path, line, "expected a finite number with a decimal point, such as 1.5e-3, and found ", cell);
        }
    }
    if (!table.rows) csv_fail(path, line, "the file has no rows of numbers", "");
    free(places);
    free(text);
    return table;
}

#endif
