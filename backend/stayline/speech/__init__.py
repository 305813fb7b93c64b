"""Speech in and out: decoding, recognition, spoken text and voices."""
