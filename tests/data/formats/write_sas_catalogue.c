/* Writes formats.sas7bcat: cc write_sas_catalogue.c -lreadstat && ./a.out */
#include <readstat.h>
#include <stdio.h>

static ssize_t put(const void *data, size_t size, void *file) { return fwrite(data, 1, size, file); }

int main(void) {
    FILE *file = fopen("formats.sas7bcat", "wb");
    readstat_writer_t *writer = readstat_writer_init();
    readstat_set_data_writer(writer, put);
    readstat_label_set_t *kind = readstat_add_label_set(writer, READSTAT_TYPE_DOUBLE, "KIND");
    readstat_label_double_value(kind, 1, "café");
    readstat_label_double_value(kind, 2, "owner");
    readstat_label_double_value(kind, 3, "tenant");
    return readstat_begin_writing_sas7bcat(writer, file) || readstat_end_writing(writer) || fclose(file);
}
